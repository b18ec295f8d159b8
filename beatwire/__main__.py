from beatwire.cli.app import main

main()
