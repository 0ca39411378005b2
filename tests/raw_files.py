"""Write a grid as a PSS/E RAW file, with room for records that a MATPOWER case cannot hold."""

_SECTIONS = [
    *("bus", "load", "shunt", "gen", "branch", "switch", "transformer", "area", "dc", "vsc"),
    *("correction", "multi_dc", "section", "zone", "transfer", "owner", "facts", "switched"),
    *("gne", "induction", "substation"),
]


def record(*fields):
    return ",".join(f"'{f}'" if isinstance(f, str) else f"{f:.12g}" for f in fields)


def winding(version, ratio, angle, rates):
    more = [0] * 9 * (version == 35)
    node = [0] * (version == 35)
    return record(ratio, 0, angle, *rates, *more, 0, 0, *node, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0, 0)


def raw_text(grid, version=33, **extra):
    """``extra`` has further lines by section. Branches with a tap or a shift are transformers."""
    new = version == 35
    lines = {name: [] for name in _SECTIONS if new or name not in ("switch", "substation")}
    names = grid.case_names.get("bus") or [f"SITE {number}" for number in grid.buses]
    for row, name in zip(grid.bus, names, strict=True):
        bus, kind, p, q, g, b, area, vm, va, kv, zone, high, low = row
        name = name.replace("'", " ")[:12]
        lines["bus"].append(record(bus, name, kv or 1, kind, area, zone, 1, vm, va, high, low))
        lines["load"] += [record(bus, "1", 1, area, zone, p, q, 0, 0, 0, 0, 1, 1)] * bool(p or q)
        lines["shunt"] += [record(bus, "1", 1, g, b)] * bool(g or b)
    for row, machine in zip(grid.gen, grid.machine_ids, strict=True):
        start = row[0], machine, *row[1:6], 0, *[0] * new
        lines["gen"].append(record(*start, 100, 0, 1, 0, 0, 1, row[7], 100, *row[8:]))
    for row, circuit in zip(grid.branch, grid.circuit_ids, strict=True):
        start, end, r, x, b, *rates, tap, shift, status = row[:11]
        if tap or shift:
            lines["transformer"] += [
                record(start, end, 0, circuit, 1, 1, 1, 0, 0, 2, "", status, 1, 1),
                record(r, x, grid.base_mva),
                winding(version, tap or 1, shift, rates),
                record(1, 0),
            ]
        else:
            rates = ["", *rates, *[0] * 9] if new else rates
            lines["branch"].append(record(start, end, circuit, r, x, b, *rates, 0, 0, 0, 0, status))
    text = [f"0, {grid.base_mva:g}, {version}, 0, 0, 60 / written by a test", "", "", *["0"] * new]
    for name, own in lines.items():
        text += [*own, *extra.get(name, ()), f"0 / END OF {name.upper()} DATA"]
    return "\n".join([*text, "Q", ""])
