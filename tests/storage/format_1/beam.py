def sag(load, depth, stiffness=1.0):
    return load / (stiffness * depth * depth * depth)
