from nagpde.cli import main

main()
