from lumakit.cli.main import main

main()
