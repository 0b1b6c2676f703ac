from cpfc.cli import main

main()
