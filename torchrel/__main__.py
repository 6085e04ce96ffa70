from torchrel.cli.entry import main

main()
