"""The virtual rig."""
