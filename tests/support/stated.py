"""What a table study states of its relays, in a form in which two studies can be compared."""


def stated(study):
    """Return each device with its row, which has its backup and its currents, in the order of the file."""
    return [(device, study.table[device.id]) for device in study.devices]
