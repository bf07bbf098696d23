"""`mocap-ros models`: fetch the pose network's model files."""

import argparse

from mocap_ros.vision._models import FOLDER_VARIABLE, fetch_models, models_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument(
        "--dir", default="", help=f"the folder for the models (default: ${FOLDER_VARIABLE}, or {models_folder()})"
    )


def run(arguments: argparse.Namespace) -> None:
    """Fetch what is missing or damaged."""
    folder = models_folder(arguments.dir)
    fetched = fetch_models(folder)
    print(f"The pose network's models {'were fetched into' if fetched else 'are in'} {folder}.")
    if folder != models_folder():
        print(f"To use them, set {FOLDER_VARIABLE} or the setting network.models to that folder.")
