from nagpde.cli import run

run()
