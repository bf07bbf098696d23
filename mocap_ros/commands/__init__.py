"""One module for each subcommand, with `add_arguments(parser)` and `run(arguments)`."""

TAKE_HELP = """\
A take is one recording by several calibrated cameras, as a folder:
  my_take/calibration.toml       or another calibration, given with --calibration
  my_take/videos/cam01.mp4       a video, or a folder of images, for each camera
  my_take/background/cam01.mp4   the empty scene; optional
"""
