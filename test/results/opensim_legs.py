"""Run as a program on a TRC: OpenSim scales a pair of legs to it, and solves their inverse kinematics.

The model is built here, since OpenSim's package has none. It leaves `ik.mot` and `legs_ik_marker_errors.sto`.
"""

import sys

import opensim as osim

ORIGIN, ACROSS = osim.Vec3(0), osim.Vec3(0, 3.141592653589793, 0)  # turns a hinge so that flexion is positive
SEGMENTS = {"pelvis": ("LHip", "RHip")}


def legs():
    model = osim.Model()

    def hang(name, kind, joint, parent, place, axes=ORIGIN):
        model.addBody(body := osim.Body(name, 1.0, ORIGIN, osim.Inertia(1.0)))
        model.addJoint(kind(joint, parent, osim.Vec3(*place), axes, body, ORIGIN, axes))
        return body

    def mark(name, body, *place):
        model.addMarker(osim.Marker(name, body, osim.Vec3(*place)))

    pelvis = hang("pelvis", osim.FreeJoint, "root", model.getGround(), (0, 0, 0))
    mark("Neck", pelvis, 0, 0.56, 0)
    for side, out in (("L", -1), ("R", 1)):
        thigh = hang(f"{side}thigh", osim.BallJoint, f"{side}hip", pelvis, (0, 0, 0.085 * out))
        shank = hang(f"{side}shank", osim.PinJoint, f"{side}knee", thigh, (0, -0.4, 0), ACROSS)
        foot = hang(f"{side}foot", osim.BallJoint, f"{side}ankle", shank, (0, -0.4, 0))
        mark(f"{side}Hip", pelvis, 0, -0.015, 0.1 * out)
        mark(f"{side}Knee", shank, 0, 0, 0)
        mark(f"{side}Ankle", foot, 0, 0, 0)
        mark(f"{side}Heel", foot, -0.035, -0.04, 0)
        mark(f"{side}BigToe", foot, 0.18, -0.05, -0.015 * out)
        mark(f"{side}SmallToe", foot, 0.14, -0.05, 0.03 * out)
        for part, *ends in (("thigh", "Hip", "Knee"), ("shank", "Knee", "Ankle"), ("foot", "Heel", "BigToe")):
            SEGMENTS[side + part] = [side + end for end in ends]
    model.finalizeConnections()
    model.initSystem()
    return model


def scale(model, path):
    scaler, times, axes = osim.ModelScaler(), osim.ArrayDouble(), osim.ArrayStr()
    for time_s in (0.0, 1.0):
        times.append(time_s)
    for axis in "XYZ":
        axes.append(axis)
    for body, pair in SEGMENTS.items():
        measurement, scaled = osim.Measurement(), osim.BodyScale()
        scaled.setName(body)
        scaled.setAxisNames(axes)
        measurement.getBodyScaleSet().cloneAndAppend(scaled)
        measurement.getMarkerPairSet().cloneAndAppend(osim.MarkerPair(*pair))
        scaler.getMeasurementSet().cloneAndAppend(measurement)
    order = osim.ArrayStr()
    order.append("measurements")
    scaler.setScalingOrder(order)
    scaler.setMarkerFileName(path)
    scaler.setTimeRange(times)
    assert scaler.processModel(model, "", -1.0)


if __name__ == "__main__":
    osim.Logger.setLevelString("error")
    model = legs()
    scale(model, sys.argv[1])
    tool = osim.InverseKinematicsTool()
    tool.setName("legs")
    tool.setModel(model)
    tool.setMarkerDataFileName(sys.argv[1])
    tool.setStartTime(0.0)
    tool.setEndTime(1e9)
    tool.setOutputMotionFileName("ik.mot")
    assert tool.run()
