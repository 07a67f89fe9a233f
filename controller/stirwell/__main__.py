from stirwell.cli.app import main

main()
