"""A small substation in CGMES 2.4.15, drawn node by node as utilities export it. No switch has a rating.

Two transformers of 110/20 kV each feed a section of the busbar, and the coupler between those is open. North leaves
section A on twin cables behind one breaker, and South leaves section B. An open tie joins their far ends. A works
with a generator hangs directly on section A, and section B has a spare feeder that is isolated.
"""

import uuid
from xml.sax.saxutils import escape

_CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
_PROFILES = {"EQ": "EquipmentCore/3/1", "SSH": "SteadyStateHypothesis/1/1"}
_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{_CIM}"
  xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">"""


def mrid(key):
    return f"_{uuid.uuid5(uuid.NAMESPACE_OID, key)}"


def _ref(key):
    return (f"#{mrid(key)}",)


def _choice(value):
    return (_CIM + value,)


def _of(owner, **values):
    return {f"{owner}.{name}": value for name, value in values.items()}


def _property(name, value):
    if isinstance(value, tuple):
        return f'<cim:{name} rdf:resource="{value[0]}"/>'
    return f"<cim:{name}>{escape(str(value).lower() if isinstance(value, bool) else str(value))}</cim:{name}>"


class Model:
    """Each object has a key, from which its mRID is made. That is also its name, unless it is given another."""

    def __init__(self):
        self.objects = {profile: [] for profile in _PROFILES}
        self.nodes = set()

    def add(self, kind, key, equipment, state=None, name=None):
        for profile, identity, properties in (
            ("EQ", f'rdf:ID="{mrid(key)}"', {"IdentifiedObject.name": name or key, **equipment}),
            ("SSH", f'rdf:about="#{mrid(key)}"', state),
        ):
            if properties:
                inner = "".join(_property(*entry) for entry in properties.items())
                self.objects[profile].append(f"<cim:{kind} {identity}>{inner}</cim:{kind}>")

    def connect(self, key, *nodes):
        """Each node is (kV, key)."""
        for number, (kv, node) in enumerate(nodes, 1):
            if node not in self.nodes:
                self.nodes.add(node)
                self.add("ConnectivityNode", node, _of("ConnectivityNode", ConnectivityNodeContainer=_ref(f"{kv} kV")))
            ends = _of("Terminal", ConductingEquipment=_ref(key), ConnectivityNode=_ref(node))
            ends |= _of("ACDCTerminal", sequenceNumber=number)
            self.add("Terminal", f"{key} end {number}", ends, _of("ACDCTerminal", connected=True))

    def switch(self, kind, key, kv, one, other, is_open=False, name=None):
        self.add(kind, key, _of("Switch", normalOpen=is_open), _of("Switch", open=is_open), name)
        self.connect(key, (kv, one), (kv, other))

    def bay(self, name, kv, busbar, end, is_open=False):
        """A breaker between two disconnectors, which are called Q1 and Q9 in every bay."""
        self.switch("Disconnector", f"{name} Q1", kv, busbar, f"{name} n1", is_open, name="Q1")
        self.switch("Breaker", name, kv, f"{name} n1", f"{name} n2", is_open)
        self.switch("Disconnector", f"{name} Q9", kv, f"{name} n2", end, is_open, name="Q9")

    def cable(self, key, one, other, km, rating_a):
        ohms = _of("ACLineSegment", r=0.16 * km, x=0.11 * km, bch=0.0, gch=0.0, shortCircuitEndTemperature=160)
        self.add("ACLineSegment", key, ohms | _of("Conductor", length=km))
        self.connect(key, (20, one), (20, other))
        self.add("OperationalLimitSet", f"{key} limits", _of("OperationalLimitSet", Terminal=_ref(f"{key} end 1")))
        limit = _of("OperationalLimit", OperationalLimitSet=_ref(f"{key} limits")) | _of("CurrentLimit", value=rating_a)
        self.add("CurrentLimit", f"{key} limit", limit)

    def transformer(self, key, hv_node, lv_node, mva):
        self.add("PowerTransformer", key, _of("PowerTransformer", isPartOfGeneratorUnit=False))
        self.connect(key, (110, hv_node), (20, lv_node))
        for number, kv, winding, clock, base_ohm in ((1, 110, "D", 0, 110**2 / mva), (2, 20, "Yn", 5, 0.0)):
            end = _of("TransformerEnd", endNumber=number, Terminal=_ref(f"{key} end {number}")) | _of(
                "PowerTransformerEnd", PowerTransformer=_ref(key), ratedS=mva, ratedU=kv, r=0.004 * base_ohm,
                x=0.12 * base_ohm, b=0.0, g=0.0, phaseAngleClock=clock,
                connectionKind=_choice(f"WindingConnection.{winding}"),
            )  # fmt: skip
            self.add("PowerTransformerEnd", f"{key} winding {number}", end)

    def load(self, key, node, mw):
        self.add("EnergyConsumer", key, {}, _of("EnergyConsumer", p=mw, q=0.3 * mw))
        self.connect(key, (20, node))

    def write(self, folder):
        for profile, address in _PROFILES.items():
            header = f"<md:Model.profile>http://entsoe.eu/CIM/{address}</md:Model.profile>"
            header = f'<md:FullModel rdf:about="urn:uuid:{mrid(profile)[1:]}">{header}</md:FullModel>'
            (folder / f"{profile}.xml").write_text("\n".join([_HEAD, header, *self.objects[profile], "</rdf:RDF>"]))
        return [str(folder / f"{profile}.xml") for profile in _PROFILES]


def substation(grid_controls_voltage=True):
    model = Model()
    model.add("Substation", "Town", {})
    for kv in (110, 20):
        model.add("BaseVoltage", f"base {kv}", _of("BaseVoltage", nominalVoltage=kv))
        level = _of("VoltageLevel", Substation=_ref("Town"), BaseVoltage=_ref(f"base {kv}"))
        model.add("VoltageLevel", f"{kv} kV", level)
    _add_grid(model, grid_controls_voltage)
    for unit, section, mva in (("T1", "A", 40), ("T2", "B", 25)):
        model.bay(f"{unit} HV", 110, "HV", f"{unit} top")
        model.transformer(unit, f"{unit} top", f"{unit} foot", mva)
        model.bay(f"{unit} LV", 20, section, f"{unit} foot")
    model.bay("Coupler", 20, "A", "B", is_open=True)
    model.bay("North", 20, "A", "North head")
    for twin in "ab":
        model.cable(f"North {twin}", "North head", "North end", 4.0, 240)
    model.load("North load", "North end", 6.0)
    model.bay("South", 20, "B", "South head")
    model.cable("South cable", "South head", "South end", 3.0, 360)
    model.load("South load", "South end", 4.0)
    model.bay("Tie", 20, "North end", "Tie head", is_open=True)
    model.cable("Tie cable", "Tie head", "South end", 1.0, 280)
    model.bay("Spare", 20, "B", "Spare head", is_open=True)
    model.cable("Spare cable", "Spare head", "Spare end", 1.0, 190)
    model.bay("Works", 20, "A", "Works bus")
    model.load("Works load", "Works bus", 3.0)
    _add_machine(model)
    return model


def _add_grid(model, controls_voltage):
    control = _of("RegulatingControl", mode=_choice("RegulatingControlModeKind.voltage"), Terminal=_ref("Grid end 1"))
    model.add("RegulatingControl", "control", control, _of("RegulatingControl", enabled=True, targetValue=110.0))
    faults = _of("ExternalNetworkInjection", maxInitialSymShCCurrent=16000, minInitialSymShCCurrent=9000)
    state = _of("ExternalNetworkInjection", referencePriority=int(controls_voltage), p=-13.0, q=-4.0)
    state |= _of("RegulatingCondEq", controlEnabled=controls_voltage)
    equipment = faults | _of("RegulatingCondEq", RegulatingControl=_ref("control"))
    model.add("ExternalNetworkInjection", "Grid", equipment, state)
    model.connect("Grid", (110, "HV"))


def _add_machine(model):
    """It does not control its voltage, as is usual in distribution."""
    model.add("GeneratingUnit", "unit", _of("GeneratingUnit", minOperatingP=0.0, maxOperatingP=0.8))
    machine = _of("RotatingMachine", GeneratingUnit=_ref("unit"), ratedS=1.0, ratedU=20.0, ratedPowerFactor=0.8)
    machine |= _of("SynchronousMachine", satDirectSubtransX=0.15, r2=0.01, x2=0.15)
    state = _of("RotatingMachine", p=-0.5, q=0.0) | _of("RegulatingCondEq", controlEnabled=False)
    model.add("SynchronousMachine", "CHP", machine, state | _of("SynchronousMachine", referencePriority=0))
    model.connect("CHP", (20, "Works bus"))
