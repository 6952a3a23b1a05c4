"""No relay's load is under the peak of OpenDSS's own time series, on random circuits and on public feeders."""

import random

import numpy as np
import pytest

from tests.support.opendss import FEEDERS, imported
from tests.support.opendss_series import TimeSeries
from tests.support.relays import flat_relays

STEP_H = 2


def random_shape(rng, name, folder, steps, *, actual):
    """In one of the ways that a script can give its data."""
    scale = rng.uniform(50, 300) if actual else rng.uniform(0.5, 2.5)
    p, q = (np.round([size * rng.random() for _ in range(steps)], 4) for size in (scale, scale / 2))
    np.savetxt(folder / f"{name}.csv", np.c_[p, q], delimiter=",", fmt="%.4f")
    np.savetxt(folder / f"{name}.txt", np.c_[q, p], delimiter=",", fmt="%.4f", header="q,p", comments="")
    p.astype("<f4").tofile(folder / f"{name}.sng")
    p.tofile(folder / f"{name}.dbl")
    data = rng.choice([
        f"mult={p.tolist()}", f"pmult={p.tolist()} qmult={q.tolist()}", f"csvfile={name}.csv", f"pqcsvfile={name}.csv",
        f"mult=(file={name}.txt col=2 header=yes)", f"mult=(dblfile={name}.dbl)", f"dblfile={name}.dbl",
        f"mult=(sngfile={name}.sng)", f"hour={[STEP_H * (n + 1) for n in range(steps)]} mult={p.tolist()}",
    ])  # fmt: skip
    last = "useactual=yes" if actual else rng.choice(["", "", "action=normalize", "pbase=0.8 action=normalize"])
    between = rng.choice([" ", "\n~ ", f"\nedit loadshape.{name} ", f"\nbatchedit loadshape.^{name}$ "])
    return f"new loadshape.{name} npts={steps} interval={STEP_H} {data}{between}{last}"


def random_load(rng, name, bus, kv, size, shapes):
    one, other = rng.sample((1, 2, 3), 2)
    wiring, across_kv = rng.choice([
        (f"bus1={bus}", kv), (f"bus1={bus} conn=delta", kv), (f"bus1={bus}.{one} phases=1", kv / 3**0.5),
        (f"bus1={bus}.{one}.{other} phases=1 conn=delta", kv),
    ])  # fmt: skip
    kw = size * rng.uniform(0.2, 1)
    power = rng.choice([
        f"kw={kw} pf=0.9", f"kw={kw} kvar={kw / 3}", f"kw={kw} pf=-0.95", f"kva={kw} pf=0.85",
        f"xfkva={kw} allocationfactor=0.8 pf=0.95", f"kwh={kw * 150} cfactor=3.5 pf=0.95",
    ])  # fmt: skip
    model = rng.choice([*"1234567", "8 zipv=[0.5 0.2 0.3 0.6 0.2 0.2 0.5]", "1 vminpu=0.8 vmaxpu=1.2", "4 cvrwatts=2"])
    follows = " ".join(f"{mode}={rng.choice(shapes)}" for mode in ("daily", "yearly", "duty") if rng.random() < 0.6)
    extra = rng.choice(["", "", "", "status=fixed", "status=exempt", "growth=g"])
    rated_kv = across_kv * rng.choice([1, 1, 0.9, 1.08])
    return f"new load.{name} {wiring} kv={rated_kv} {power} model={model} {follows} {extra}"


def random_circuit(seed, folder):
    """Its master, its lines and the number of steps in its shapes."""
    rng = random.Random(seed)
    steps = rng.choice([6, 12, 300])
    text = [
        f"clear\nnew circuit.t basekv=12.47 bus1=b0 mvasc3=200 mvasc1=180 pu={rng.choice([0.97, 1, 1.05])}",
        "new linecode.c nphases=3 r1=.2 x1=.4 r0=.5 x0=1.2 c1=0 c0=0 units=km",
        "new growthshape.g npts=2 year=[1 4] mult=[1.06 1.02]",
        *(random_shape(rng, f"s{n}", folder, steps, actual=n == 3) for n in range(4)),
    ]
    lines = []
    for n in range(1, 7):
        start, kind = f"b{rng.randrange(max(0, n - 2), n)}", rng.random()
        if n > 1 and kind < 0.3:
            text.append(f"new transformer.r{n} buses=[{start} r{n}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1")
            text.append(f"new regcontrol.r{n} transformer=r{n} winding=2 vreg={rng.choice([118, 126])} ptratio=60")
            start = f"r{n}"
        text.append(f"new line.l{n} bus1={start} bus2=b{n} linecode=c length={rng.uniform(0.3, 2)} units=km")
        text.append(random_load(rng, f"m{n}", f"b{n}", 12.47, 400, ["s0", "s1", "s2", "s3"]))
        lines.append(f"l{n}")
        if (kind := rng.random()) < 0.3:
            text += [
                f"new transformer.t{n} buses=[b{n} t{n}] conns=[{rng.choice(['delta', 'wye'])} wye] kvs=[12.47 0.48] "
                f"kvas=[750 750] xhl=5 %noloadloss=0.4 %imag=1.5 taps=[{rng.choice([0.95, 1, 1.025])} 1]",
                f"new line.v{n} bus1=t{n} bus2=v{n} linecode=c length=0.03 units=km",
                random_load(rng, f"v{n}", f"v{n}", 0.48, 60, ["s0", "s1", "s2"]),
            ]
            lines.append(f"v{n}")
        elif kind < 0.5:
            text += [
                f"new transformer.t{n} phases=1 windings=3 buses=[b{n}.2 t{n}.1.0 t{n}.0.2] kvs=[7.2 .12 .12] "
                "kvas=[100 100 100] xhl=2 xht=2 xlt=1.4 %rs=[.6 1.2 1.2] %noloadloss=0.3",
                f"new load.v{n} phases=1 bus1=t{n}.1.2 kv=.23 kw=50 model={rng.choice('12')} daily=s{n % 3}",
            ]
        elif kind < 0.6:
            text.append(f"new capacitor.c{n} bus1=b{n} kv=12.47 kvar=900")
        elif kind < 0.8:
            unit = rng.choice(["generator.g{} kw=600 pf=1", "pvsystem.g{} kva=900 pmpp=600"]).format(n)
            text.append(f"new {unit} bus1=b{n} kv=12.47 daily=s{n % 3} yearly=s{n % 2}")
    text.append(f"set loadmult={rng.choice([1, 1, 1.3])} %growth=4 year={rng.choice([0, 0, 6])}")
    text.append("set voltagebases=[12.47 0.48 0.208]\ncalcvoltagebases\nsolve mode=yearly number=1\n")
    (path := folder / "Master.dss").write_text("\n".join(text))
    return path, lines, steps


def ratios_on_a_random_circuit(seed, folder):
    path, lines, steps = random_circuit(seed, folder)
    theirs = TimeSeries(path, lines)
    theirs.snapshot()
    for mode in ("daily", "yearly", "duty"):
        theirs.run(mode, STEP_H, range(1, steps + 1))
    relays = flat_relays(*imported(path, folder, lines).layout().feeders).values()
    assert len(relays) == len(lines) and theirs.unsolved <= steps
    assert all(x.earth.load_a >= 0.95 * theirs.earth_a[x.id] - 0.1 for x in relays if not x.earth.idle)
    return {relay.id: relay.load_a / theirs.phase_a[relay.id] for relay in relays}


@pytest.mark.parametrize("seed", [*range(18, 24), *(pytest.param(n, marks=pytest.mark.slow) for n in range(24, 70))])
def test_no_load_is_under_the_peak_of_a_random_time_series(seed, tmp_path):
    ratios = ratios_on_a_random_circuit(seed, tmp_path)
    assert min(ratios.values()) >= 0.95 and max(ratios.values()) < 3, ratios


def relays_and_their_peaks(master, step_h, steps, folder):
    """The relays that the import chooses and 40 others, with OpenDSS's series at the steps where their loads peak."""
    if not (path := FEEDERS / master).exists():
        pytest.skip(f"{path} is not there")
    network = imported(path, folder).need_network()
    chosen = list(network.devices)
    others = random.Random(1).sample([x.id for x in network.lines if not x.id.startswith("reactor-")], 40)
    theirs = TimeSeries(path, sorted({*chosen, *others}))
    layout = imported(path, folder, sorted(theirs.phase_a.keys() - theirs.in_loops())).layout()
    relays = flat_relays(*layout.feeders).values()
    theirs.snapshot()
    if steps:
        theirs.run("yearly", step_h, theirs.steps_of_peaks(steps))
    return relays, chosen, theirs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("master", "step_h", "steps", "most_over"),
    [
        ("ckt24/master_ckt24.dss", 1, 8760, 1.5),
        ("european_lv/Master.dss", 1 / 60, 1440, 4),
        # The loads of these three do not vary. On J1, a relay may carry the current of capacitors that are out.
        ("j1/Master_withPV.dss", 1, 0, 2),
        ("m1/Master_NoPV.dss", 1, 0, 1.2),
        ("cre21/Master.txt", 1, 0, 1.2),
    ],
)
def test_no_load_is_under_the_peak_of_a_public_feeder(master, step_h, steps, most_over, tmp_path):
    relays, chosen, theirs = relays_and_their_peaks(master, step_h, steps, tmp_path)
    assert len(relays) > 30 and not theirs.unsolved
    for relay in relays:
        assert relay.load_a >= 0.95 * theirs.phase_a[relay.id] - 0.02, relay.id
        assert relay.earth.load_a >= 0.95 * theirs.earth_a[relay.id] - 0.1, relay.id
        assert relay.id not in chosen or relay.load_a <= most_over * theirs.phase_a[relay.id], relay.id
