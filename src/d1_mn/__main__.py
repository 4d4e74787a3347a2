from d1_mn.cli.main import main

main()
