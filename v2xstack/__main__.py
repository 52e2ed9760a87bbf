from v2xstack.cli import main

main()
