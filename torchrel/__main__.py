from torchrel.cli.app import main

main()
