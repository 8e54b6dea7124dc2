"""A stand-in for the documented part of the Abaqus API that tailspan uses, for Python 2.7 and 3."""
# ruff: noqa: UP004

from abaqusConstants import (
    DOUBLE_PRECISION,
    ELEMENT_NODAL,
    INTEGRATION_POINT,
    MODAL,
    NODAL,
    SINGLE_PRECISION,
    TIME,
    WHOLE_MODEL,
)


class Record(object):
    def __init__(self, **members):
        self.__dict__.update(members)


class Repository(object):
    """Ordered, with keys() and [] alone. In Python 2.7 it refuses unicode."""

    def __init__(self, *pairs):
        self._pairs = pairs

    def keys(self):
        return [key for key, _ in self._pairs]

    def __getitem__(self, key):
        assert type(key) is str
        return dict(self._pairs)[key]


def value(label, data, position=NODAL, instance="ARM-1"):
    precision = DOUBLE_PRECISION if position == NODAL else SINGLE_PRECISION
    members = {
        "nodeLabel" if position == NODAL else "elementLabel": label,
        "dataDouble" if precision == DOUBLE_PRECISION else "data": data,
    }
    return Record(position=position, precision=precision, key=(instance, label), **members)


class Field(object):
    def __init__(self, labels, values):
        self.componentLabels, self.values = tuple(labels), values
        self.locations = [Record(position=p) for p in sorted({v.position for v in values})]

    def getSubset(self, position=None, region=None):
        kept = [v for v in self.values if (v.position == position if position else v.key in region.keys)]
        return Field(self.componentLabels, kept)


def frame(scale):
    u = [
        value(1, (0.0, 0.0, 0.0)),
        value(2, (3 * scale, -4 * scale, 0.0)),
        value(2, (scale, 0.0, 0.0), instance="PIN-1"),
    ]
    s = [
        value(1, (10.0 * scale, 0.0, 0.0, 0.0, 0.0, 0.0), INTEGRATION_POINT),
        value(2, (0.0, 0.0, 20.0 * scale), INTEGRATION_POINT),  # a shell: 11, 22, 12
        value(1, (99.0 * scale, 0.0, 0.0, 0.0, 0.0, 0.0), ELEMENT_NODAL),
    ]
    entries = ["11", "22", "33", "12", "13", "23"]
    fields = Repository(
        ("U", Field(["U1", "U2", "U3"], u)),
        ("S", Field(["S" + e for e in entries], s)),
        (
            "LE",
            Field(["LE" + e for e in entries], [value(1, (0.0, 0.0, 0.0, 0.2, 0.0, 0.0), INTEGRATION_POINT)]),
        ),
        ("PEEQ", Field([], [value(1, 0.25 * scale, INTEGRATION_POINT)])),
    )
    return Record(fieldOutputs=fields)


def modes(name, procedure, descriptions):
    frames = [frame(i) for i in range(len(descriptions))]
    for i, description in enumerate(descriptions):
        frames[i].__dict__.update(mode=i, frequency=12.5 * i, description=description)
    return name, Record(name=name, procedure=procedure, domain=MODAL, frames=frames)


def history(position, variable, values, node=None):
    outputs = Repository((variable, Record(data=tuple(enumerate(values)))))
    return Record(position=position, point=Record(node=node), historyOutputs=outputs)


def openOdb(path, readOnly=False):
    assert readOnly
    assert type(path) is str
    open(path).close()
    root, tip = (Record(label=label, instanceName="ARM-1") for label in (1, 2))
    regions = Repository(
        ("Assembly ASSEMBLY", history(WHOLE_MODEL, "ALLKE", [0, 9, 6])),
        ("Node ARM-1.1", history(NODAL, "RF2", [0, 30, 10], root)),
        ("Node ARM-1.2", history(NODAL, "RF2", [0, 5, 20], tip)),
    )
    timed = {"procedure": "*DYNAMIC, EXPLICIT", "domain": TIME}
    steps = Repository(
        ("Pull", Record(name="Pull", frames=[frame(0), frame(3), frame(2)], historyRegions=regions, **timed)),
        ("Ease", Record(name="Ease", frames=[frame(2), frame(1)], historyRegions=Repository(), **timed)),
        modes("Ring", "*FREQUENCY", ["Increment 0: Base State", "Mode 1", "Mode 2"]),
        modes("Crush", "*BUCKLE", ["Increment 0: Base State", "Mode         1: EigenValue =   2.8264"]),
    )
    arm = Record(
        nodeSets=Repository(
            ("TIP", Record(keys=[("ARM-1", 2)], nodes=[tip])), ("END", Record(keys=[("ARM-1", 2)]))
        ),
        elementSets=Repository(("CORE", Record(keys=[("ARM-1", 1)]))),
    )
    pin = Record(nodeSets=Repository(("END", Record(keys=[("PIN-1", 2)]))), elementSets=Repository())
    assembly = Record(
        nodeSets=Repository(("GRIP", Record(keys=[("ARM-1", 1), ("ARM-1", 2)], nodes=[[root, tip]]))),
        elementSets=Repository(),
        instances=Repository(("ARM-1", arm), ("PIN-1", pin)),
    )
    return Record(steps=steps, rootAssembly=assembly, close=lambda: None)
