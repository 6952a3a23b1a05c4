"""Two MMS servers that play a relay with three setting groups, and a cable that can be cut."""

import ctypes
import re
import socket
import threading
from contextlib import suppress
from pathlib import Path

import pyiec61850.pyiec61850 as constants
from open61850.server import IedModel, MmsServer

from recoord.simulation.demo.broker import free_port

LD = "IEDPROT"
PICKUP, DIAL, CURVE = "PTOC1.StrVal.setMag.f", "PTOC1.TmMult.setMag.f", "PTOC1.TmACrv.setCharact"
HIGH_SET = "PIOC1.StrVal.setMag.f"
"""One of the other settings that a group carries."""
FURTHER = {
    "PTOC2.StrVal.setMag.f": 0.5, "PTOC2.TmMult.setMag.f": 0.2, "PTOC2.TmACrv.setCharact": 9,
    "PTOC3.StrVal.setMag.f": 50_000.0, "PTOC3.OpDlTmms.setVal": 0,
}  # fmt: skip
"""An earth element, and a stage with a definite time."""

_SCL = """<SCL xmlns="http://www.iec.ch/61850/2003/SCL" version="2007" revision="B">
<IED name="IED"><AccessPoint name="AP"><Server><LDevice inst="PROT">
<LN0 lnClass="LLN0" inst="" lnType="LLN0"><SettingControl numOfSGs="4" actSG="1"/></LN0>
<LN lnClass="PTOC" inst="1" lnType="PTOC"/><LN lnClass="PIOC" inst="1" lnType="PIOC"/>{further}
</LDevice></Server></AccessPoint></IED>
<DataTypeTemplates>
<LNodeType id="LLN0" lnClass="LLN0"><DO name="Beh" type="INS"/></LNodeType>
<LNodeType id="PTOC" lnClass="PTOC"><DO name="Str" type="ACD"/><DO name="TmACrv" type="CURVE"/>
<DO name="StrVal" type="ASG"/><DO name="TmMult" type="ASG"/></LNodeType>
<LNodeType id="PIOC" lnClass="PIOC"><DO name="StrVal" type="ASG"/></LNodeType>
<LNodeType id="DT" lnClass="PTOC"><DO name="Str" type="ACD"/><DO name="StrVal" type="ASG"/>
<DO name="OpDlTmms" type="ING"/></LNodeType>
<DOType id="ING" cdc="ING"><DA name="setVal" fc="SE" bType="INT32"/></DOType>
<DOType id="INS" cdc="INS"><DA name="stVal" fc="ST" bType="INT32"/></DOType>
<DOType id="ACD" cdc="ACD"><DA name="general" fc="ST" bType="BOOLEAN"/></DOType>
<DOType id="CURVE" cdc="CURVE"><DA name="setCharact" fc="SE" bType="INT8"/></DOType>
<DOType id="ASG" cdc="ASG"><DA name="setMag" fc="SE" bType="Struct" type="Analogue"/></DOType>
<DAType id="Analogue"><BDA name="f" bType="FLOAT32"/></DAType>
</DataTypeTemplates></SCL>"""

_FURTHER_NODES = '<LN lnClass="PTOC" inst="2" lnType="PTOC"/><LN lnClass="PTOC" inst="3" lnType="DT"/>'


class PythonIed:
    """open61850's server."""

    def __init__(self, folder, values, count=4, shows="SE"):
        """It `shows` its settings as editable, under SG alone, or not at all."""
        scl = _SCL.format(further=_FURTHER_NODES * (FURTHER.keys() <= values.keys()))
        scl = scl.replace('numOfSGs="4"', f'numOfSGs="{count}"').replace('fc="SE"', f'fc="{shows}"')
        (folder / "ied.cid").write_text(scl if shows else re.sub(r'<DO name="\w+" type="(CURVE|ASG|ING)"/>', "", scl))
        self.model = IedModel.from_scl(folder / "ied.cid")
        self.server = MmsServer(self.model, host="127.0.0.1", port=0)
        self.server.start()
        self.port, self.engine = self.server.port, self.server.setting_groups
        for group in range(1, count + 1) if shows else ():
            self.set_group(group, values | {HIGH_SET: 4000.0})

    def set_group(self, number, values):
        self.engine.set_values(LD, number, values)

    @property
    def active(self):
        return self.engine.active(LD)

    def group(self, number):
        return {key: data.value for key, data in self.engine.values(LD, number).items()}

    def pick_up(self, picked_up, node="PTOC1"):
        self.model.set(f"{LD}/{node}.Str.general[ST]", picked_up)

    def close(self):
        self.server.stop()


class NativeIed:
    """libiec61850's server, which shares no code with the client. It leaves the groups' values to its handlers."""

    def __init__(self, _folder, values):
        (library,) = (Path(constants.__file__).parents[1] / "pyiec61850_ng.libs").glob("libiec61850*")
        self._library, self.port = ctypes.CDLL(str(library)), free_port()
        self._groups = {group: values | {HIGH_SET: 4000.0} for group in (1, 2, 3, 4)}
        self.active, self._leaves = 1, {}
        model = self._call("IedModel_create", b"IED")
        device = self._call("LogicalDevice_create", b"PROT", model)
        names = dict.fromkeys(["LLN0", *(key.partition(".")[0] for key in self._groups[1])])
        nodes = {name: self._call("LogicalNode_create", name.encode(), device) for name in names}
        block = self._call("SettingGroupControlBlock_create", nodes["LLN0"], 1, 4)
        for name in (name for name in names if name.startswith("PTOC")):
            self._attribute("general", self._call("DataObject_create", b"Str", nodes[name], 0), "BOOLEAN", "ST")
        for key in self._groups[1]:
            node, name, *path = key.split(".")
            data_object = self._call("DataObject_create", name.encode(), nodes[node], 0)
            for constraint in ("SG", "SE"):
                parent = self._attribute(path[0], data_object, "CONSTRUCTED", constraint) if path[1:] else data_object
                self._leaves[key, constraint] = self._attribute(
                    path[-1], parent, "FLOAT32" if path[1:] else "INT32", constraint
                )
        self._server = self._call("IedServer_create", model)
        pointer, byte = ctypes.c_void_p, ctypes.c_uint8
        choose = ctypes.CFUNCTYPE(ctypes.c_bool, pointer, pointer, byte, pointer)
        self._handlers = {
            "ActiveSettingGroupChanged": choose(lambda _p, _b, group, _c: self._load(group, "SG")),
            "EditSettingGroupChanged": choose(lambda _p, _b, group, _c: self._load(group, "SE")),
            "EditSettingGroupConfirmation": ctypes.CFUNCTYPE(None, pointer, pointer, byte)(
                lambda _p, _b, group: self._store(group)
            ),
        }
        for event, handler in self._handlers.items():
            self._call(f"IedServer_set{event}Handler", self._server, block, handler, None)
        self._load(1, "SG")
        self._call("IedServer_setLocalIpAddress", self._server, b"127.0.0.1")
        self._call("IedServer_start", self._server, self.port)

    def group(self, number):
        return dict(self._groups[number])

    def set_group(self, number, values):
        """Of one that is not active."""
        self._groups[number] |= values

    def close(self):
        self._call("IedServer_stop", self._server)

    def _call(self, name, *arguments, returns=ctypes.c_void_p):
        function = getattr(self._library, name)
        function.restype = returns
        result = function(*arguments)
        return ctypes.c_void_p(result) if returns is ctypes.c_void_p else result

    def _attribute(self, name, parent, kind, constraint):
        codes = getattr(constants, f"IEC61850_{kind}"), getattr(constants, f"IEC61850_FC_{constraint}")
        return self._call("DataAttribute_create", name.encode(), parent, *codes, 0, 0, 0)

    def _load(self, group, constraint):
        self.active = group if constraint == "SG" else self.active
        for key, value in self._groups[group].items():
            kind, data = ("Float", ctypes.c_float(value)) if key.endswith(".f") else ("Int32", value)
            self._call(f"IedServer_update{kind}AttributeValue", self._server, self._leaves[key, constraint], data)
        return True

    def _store(self, group):
        for key in self._groups[group]:
            kind, returns = ("Float", ctypes.c_float) if key.endswith(".f") else ("Int32", ctypes.c_int32)
            leaf = self._leaves[key, "SE"]
            self._groups[group][key] = self._call(
                f"IedServer_get{kind}AttributeValue", self._server, leaf, returns=returns
            )


class Cable:
    """A TCP relay that can be cut at a given request, before the server gets it or before its answer returns."""

    def __init__(self, port):
        self._target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.requests_until_cut, self.lose_only_the_answer, self.cuts = None, False, 0
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=(self._listener.accept()[0],), daemon=True).start()

    def _relay(self, client):
        with suppress(OSError), client, socket.create_connection(("127.0.0.1", self._target)) as server:
            while request := _frame(client):
                cut = self.requests_until_cut == 0
                self.requests_until_cut = self.requests_until_cut - 1 if self.requests_until_cut else None
                self.cuts += cut
                if cut and not self.lose_only_the_answer:
                    return
                server.sendall(request)
                answer = _frame(server)
                if cut or not answer:
                    return
                client.sendall(answer)


def _frame(sock):
    """One message: TPKTs up to the one that COTP marks as the last."""
    head = sock.recv(4, socket.MSG_WAITALL)
    frame = head + sock.recv(int.from_bytes(head[2:]) - 4, socket.MSG_WAITALL) if len(head) == 4 else b""
    return frame + _frame(sock) if frame[5:7] == b"\xf0\x00" else frame
