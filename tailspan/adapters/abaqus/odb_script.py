"""Copy values out of an .odb file: `abaqus python odb_script.py job.odb requests.json`.

This runs in the Python of Abaqus, which is 2.7 up to release 2023 and 3.10 from 2024, and imports nothing
from tailspan. The answer to request i goes to odb-i.txt. It has a line "frame" for each increment, a line
"columns S11 S22" before each run of rows, and then a line "end", or else "error" and the reason.
"""
# ruff: noqa: RUF005, UP028, UP031
# mypy: ignore-errors

import json
import re
import sys

# The entries of a tensor by their number, for a field whose elements are of several kinds.
TENSOR_ENTRIES = {6: "11 22 33 12 13 23", 4: "11 22 33 12", 3: "11 22 12", 1: "11"}
KINDS = {"*FREQUENCY": "frequency", "*BUCKLE": "buckling"}


class Missing(Exception):
    """The .odb lacks what was asked for."""


def main(path, requests_path):
    import abaqusConstants
    from odbAccess import openOdb

    with open(requests_path) as file:
        requests = json.load(file)
    odb = openOdb(path=path, readOnly=True)
    try:
        for i, request in enumerate(requests):
            # The repositories of Python 2.7 refuse unicode keys, which is what JSON gives.
            request = {k: v if v is None or isinstance(v, int) else str(v) for k, v in request.items()}
            with open("odb-%d.txt" % i, "w") as file:
                try:
                    for line in answer(odb, request, abaqusConstants):
                        file.write(line + "\n")
                    file.write("end\n")
                except Missing as error:
                    file.write("error %s\n" % error)
    finally:
        odb.close()


def answer(odb, request, constants):
    for step in chosen_steps(odb, request, constants):
        if request["field"] in KINDS.values():
            lines = ["frame", "columns " + request["field"], row([eigenvalue(step, request)])]
        else:
            lines = from_history(odb, step, request, constants) or from_frames(odb, step, request, constants)
        for line in lines:
            yield line


def chosen_steps(odb, request, constants):
    steps = [odb.steps[name] for name in names(odb.steps)]
    if request["step"]:
        steps = steps[request["step"] - 1 : request["step"]]
    if request["field"] in KINDS.values():
        steps = [step for step in steps if kind_of(step) == request["field"]]
    elif request["mode"]:
        steps = [step for step in steps if kind_of(step)]
    else:
        steps = [step for step in steps if not kind_of(step) and step.domain != constants.FREQUENCY]
    if not steps:
        raise Missing("it has no such step for %s" % request["field"])
    return steps if request["history"] else steps[-1:]


def kind_of(step):
    return KINDS.get(step.procedure.upper().split(",")[0].strip())


def mode_frame(step, mode):
    for frame in step.frames:
        if frame.mode == mode:
            return frame
    raise Missing("step %s has no mode %d" % (step.name, mode))


def eigenvalue(step, request):
    frame = mode_frame(step, request["mode"])
    if request["field"] == "frequency":
        return frame.frequency
    # A buckling factor is in no member of its own.
    found = re.search(r"EigenValue\s*=\s*(\S+)", frame.description, re.IGNORECASE)
    if not found:
        raise Missing("its frame '%s' names no eigenvalue" % frame.description)
    return float(found.group(1))


def frames_with(step, request):
    if request["mode"]:
        frames = [mode_frame(step, request["mode"])]
    else:
        # The first frame is the state before the step.
        frames = [step.frames[i] for i in range(len(step.frames))]
        frames = frames[1:] or frames
    return [frame for frame in frames if request["field"] in names(frame.fieldOutputs)]


def from_frames(odb, step, request, constants):
    frames = frames_with(step, request)
    if not frames:
        has = names(step.frames[-1].fieldOutputs) if len(step.frames) else []
        raise Missing(
            "step %s has no field output %s, only: %s. Add it under *OUTPUT, FIELD"
            % (step.name, request["field"], ", ".join(has))
        )
    for frame in frames if request["history"] else frames[-1:]:
        field = frame.fieldOutputs[request["field"]]
        positions = [location.position for location in field.locations]
        position = constants.INTEGRATION_POINT if constants.INTEGRATION_POINT in positions else positions[0]
        nodal, name = position == constants.NODAL, request["set"] or ""
        labels = list(field.componentLabels) or [request["field"]]
        if any(other != position for other in positions):
            field = field.getSubset(position=position)
        if name and not name.isdigit():
            field = field.getSubset(region=find_set(odb, name, nodal))
        yield "frame"
        size = None
        for value in field.values:
            if name.isdigit() and int(name) != (value.nodeLabel if nodal else value.elementLabel):
                continue
            # Each of the two members raises an exception for the other precision.
            data = value.dataDouble if value.precision == constants.DOUBLE_PRECISION else value.data
            data = list(data) if hasattr(data, "__len__") else [data]
            if len(data) != size:
                size = len(data)
                yield "columns " + " ".join(columns(labels, size, request["field"]))
            yield row(data)


def columns(labels, size, field):
    if size == len(labels) or field + "11" not in labels:
        return labels[:size]
    if size not in TENSOR_ENTRIES:
        raise Missing("a value of %s has %d entries, which fit no tensor" % (field, size))
    return [field + entry for entry in TENSOR_ENTRIES[size].split()]


def from_history(odb, step, request, constants):
    """The lines from history output, whose many more increments catch a peak; None if it lacks a node."""
    if request["mode"] or (not request["history"] and frames_with(step, request)):
        return None
    name, variable = request["set"], request["field"] + (request["component"] or "")
    regions = [step.historyRegions[key] for key in names(step.historyRegions)]
    regions = [region for region in regions if variable in names(region.historyOutputs)]
    if not name:
        regions = [region for region in regions if region.position == constants.WHOLE_MODEL]
    else:
        nodal = [region for region in regions if region.position == constants.NODAL]
        at = {node_key(region.point.node): region for region in nodal}
        if name.isdigit() or not at:
            wanted = [key for key in at if str(key[1]) == name]
        else:
            wanted = set(map(node_key, set_nodes(find_set(odb, name, True))))
        found = len(at) == len(nodal) and all(key in at for key in wanted)
        regions = [at[key] for key in wanted] if found else []
    series = [region.historyOutputs[variable].data or () for region in regions]
    if len(set(map(len, series))) != 1 or not series[0]:
        return None
    lines, count = [], len(series[0])
    for i in range(min(1, count - 1) if request["history"] else count - 1, count):
        lines += ["frame", "columns " + variable] + [row([pairs[i][1]]) for pairs in series]
    return lines


def find_set(odb, name, nodal):
    """A set of the assembly, or of an instance: NAME if one alone has it, or else INSTANCE.NAME."""
    assembly, sets = odb.rootAssembly, {}
    for instance in [None] + names(assembly.instances):
        owner = assembly.instances[instance] if instance else assembly
        repository = owner.nodeSets if nodal else owner.elementSets
        for key in names(repository):
            sets["%s.%s" % (instance, key) if instance else key] = repository[key]
    plain = {key.upper().replace(" ", ""): key for key in sets}
    for candidate in (name, re.sub("^ASSEMBLY_", "", name)):
        if candidate in plain:
            return sets[plain[candidate]]
    fitting = sorted(key for key in plain if key.endswith("." + name))
    if len(fitting) == 1:
        return sets[plain[fitting[0]]]
    raise Missing(
        "it has no single %s set %s. Choose from %s"
        % ("node" if nodal else "element", name, ", ".join(fitting or sorted(sets)[:30]))
    )


def set_nodes(region):
    """A set of the assembly holds a sequence of nodes for each instance."""
    for entry in region.nodes:
        for node in [entry] if hasattr(entry, "label") else entry:
            yield node


def node_key(node):
    return getattr(node, "instanceName", None) or "", node.label


def names(repository):
    """A repository has keys() and [], but is no dict."""
    return list(repository.keys())


def row(values):
    return " " + " ".join("%.17g" % value for value in values)


if __name__ == "__main__":
    main(*sys.argv[1:3])
