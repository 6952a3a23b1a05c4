"""A made-up area of any size: substations of ten feeders, each with 50 buses, 5 relays and 5 inverters."""

_SPURS = (2, 4, 7)


def area_toml(buses, *, version=1, joined="not at all"):
    """Feeders are tied in pairs. Substations are `joined` "not at all", "by ties" or "by one grid"."""
    tables = {x: [] for x in ("buses", "sources", "transformers", "lines", "loads", "generators", "switches", "relays")}
    if joined == "by one grid":
        tables["buses"].append('id="hv",kv=110')
        tables["sources"].append('id="hv",bus="hv",fault_max_mva=5000,fault_min_mva=3000')
    for feeder in range(buses // 50):
        trunk = f"S{feeder // 10}"
        if feeder % 10 == 0:
            tables["buses"].append(f'id="{trunk}",kv=20')
            if joined == "by one grid":
                tables["transformers"].append(f'id="{trunk}",hv_bus="hv",lv_bus="{trunk}",mva=40,uk_percent=13')
            else:
                tables["sources"].append(f'id="{trunk}",bus="{trunk}",fault_max_mva=300,fault_min_mva=220')
            if joined == "by ties" and feeder:
                tables["switches"].append(f'id="{trunk}",bus="b{feeder - 1}_29",to_bus="b{feeder}_29",closed=false')
        for place in range(50):
            bus, section = f"b{feeder}_{place}", f"{feeder}_{place // 10}"
            tables["buses"].append(f'id="{bus}",kv=20')
            tables["lines"].append(
                f'id="{bus}",from="{trunk}",to="{bus}",length_km=0.15,r_ohm_per_km=0.2,x_ohm_per_km=0.3'
            )
            tables["loads"].append(f'id="{bus}",bus="{bus}",mw=0.06')
            if place % 10 == 5:
                tables["generators"].append(f'id="{bus}",bus="{bus}",kind="inverter",mva=0.1')
            if place % 10 == 0:
                tables["switches"].append(f'id="Q{section}",bus="{trunk}",line="{bus}"')
                tables["relays"].append(f'id="R{section}",switch="Q{section}",ct_a=200')
            if place % 10 not in _SPURS:
                trunk = bus
        if feeder % 2:
            tables["switches"].append(
                f'id="tie{feeder // 2}",bus="b{feeder - 1}_49",to_bus="b{feeder}_49",closed=false'
            )
    arrays = (f"{name} = [\n" + "".join(f"{{{row}}},\n" for row in rows) + "]\n" for name, rows in tables.items())
    return (
        f"format = {version}\n{''.join(arrays)}[relay_defaults]\npickup_ct = {{ min = 0.1, max = 2.5, step = 0.05 }}\n"
    )
