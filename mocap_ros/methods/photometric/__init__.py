"""Ude, "Robust Estimation of Human Body Kinematics from Video": brightness constancy, solved robustly."""
