"""A folder with an imported study, the exports that update it, and the ways in which users save a study."""

import copy
import json
import tomllib

import pytest

from recoord.cli import app
from recoord.formats.errors import InputError
from recoord.formats.imports.study_toml import as_toml, inline

LEVELS = ("--fault-max-mva", "2000", "--fault-min-mva", "900")
_REFERENCES = {
    "bus": [("line", "from_bus"), ("line", "to_bus"), ("load", "bus"), ("switch", "bus"), ("ext_grid", "bus")],
    "line": [("switch", "element")],
}


class Net:
    """A pandapower network of feeders that are chains, with a breaker and a load for each line."""

    def __init__(self, feeders=2, sections=3, named=True):
        self.named, self.tables = named, {table: {} for table in ("bus", "ext_grid", "line", "load", "switch")}
        self._made = 0
        self.add("ext_grid", "grid", bus=self.add("bus", "busbar", vn_kv=20.0))
        for _ in range(feeders):
            bus = 0
            for _ in range(sections):
                bus = self.extend(bus)

    def add(self, table, name, **values):
        index = max(self.tables[table], default=-1) + 1
        self.tables[table][index] = {"name": name if self.named else None, **values}
        return index

    def extend(self, start, breaker=True):
        self._made = number = self._made + 1
        end = self.add("bus", f"B{number}", vn_kv=20.0)
        cable = {"length_km": 1 + number / 100, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "max_i_ka": 0.3}
        line = self.add("line", f"L{number}", from_bus=start, to_bus=end, **cable)
        self.add("load", f"P{number}", bus=end, p_mw=0.1)
        if breaker:
            self.add("switch", f"Q{number}", bus=start, element=line, et="l", type="CB", closed=True)
        return end

    def drop_end(self, bus):
        """Removes a bus at the end of a feeder, with all that hangs on it."""
        (line,) = (index for index, row in self["line"].items() if row["to_bus"] == bus)
        del self["bus"][bus], self["line"][line]
        self.tables["load"] = {index: row for index, row in self["load"].items() if row["bus"] != bus}
        self.tables["switch"] = {index: row for index, row in self["switch"].items() if row["element"] != line}

    def renumber(self, table, order=None):
        numbers = {old: new for new, old in enumerate(order or self[table])}
        self.tables[table] = {new: self[table][old] for old, new in numbers.items()}
        for other, column in _REFERENCES.get(table, ()):
            for row in self[other].values():
                row[column] = numbers[row[column]]

    def __getitem__(self, table):
        return self.tables[table]

    def copy(self):
        return copy.deepcopy(self)

    def save(self, path):
        frames = {}
        for table, rows in self.tables.items():
            columns = list(dict.fromkeys(column for row in rows.values() for column in row))
            data = [[row.get(column) for column in columns] for row in rows.values()]
            frame = {"columns": columns, "index": list(rows), "data": data}
            frames[table] = {"_class": "DataFrame", "_object": json.dumps(frame)}
        path.write_text(json.dumps({"_object": frames}))
        return path


class Folder:
    def __init__(self, root, capsys):
        self.root, self.out, self.study = root, root / "out", root / "out" / "study.toml"
        self._capsys, self.stderr = capsys, ""

    def run(self, export, *flags):
        """Imports a `Net`, the text of an OpenDSS script or a pandapower file, and returns what is printed."""
        if isinstance(export, str):
            (path := self.root / "master.dss").write_text(export)
        else:
            path = export.save(self.root / "net.json") if isinstance(export, Net) else export
        tool = "opendss" if isinstance(export, str) else "pandapower"
        app(["import", tool, str(path), "--out", str(self.out), *flags], standalone_mode=False)
        stdout, self.stderr = self._capsys.readouterr()
        return stdout

    def update(self, export, *flags):
        return self.run(export, "--update", *flags)

    def refusal(self, export, *flags):
        before = self.files()
        with pytest.raises(InputError) as raised:
            self.update(export, *flags)
        assert self.files() == before
        return str(raised.value)

    def files(self):
        return {path.name: path.read_bytes() for path in self.out.glob("*")}

    def edit(self, old, new):
        text = self.study.read_text()
        assert old in text
        self.study.write_text(text.replace(old, new))

    def drop(self, start):
        """Removes the line of the study that starts so."""
        (line,) = (line for line in self.study.read_text().splitlines(keepends=True) if line.strip().startswith(start))
        self.edit(line, "")

    def append(self, table, row):
        self.edit(f"\n{table} = [\n", f"\n{table} = [\n  {row},\n")

    def forget_the_import(self):
        """As the first release left a study."""
        (self.out / "study.import.json").unlink()
        self.drop("# Made by recoord import")

    @property
    def data(self):
        return tomllib.loads(self.study.read_text(encoding="utf-8-sig"))

    def rows(self, table):
        return {row["id"]: row for row in self.data.get(table, ())}


def with_a_table_for_each_row(data):
    tables = {key: rows for key, rows in data.items() if isinstance(rows, list) and isinstance(rows[0], dict)}
    text = as_toml({key: value for key, value in data.items() if key not in tables})
    for table, rows in tables.items():
        for row in rows:
            text += f"\n[[{table}]]\n" + "".join(f"{key} = {inline(value)}\n" for key, value in row.items())
    return text


def on_few_lines(data):
    def value(inner):
        return f"[{','.join(map(inline, inner))}]" if isinstance(inner, list) else inline(inner)

    return "\n".join(f"{key}={value(inner)}" for key, inner in data.items())


LAYOUTS = (as_toml, with_a_table_for_each_row, on_few_lines)
