from crfopt.cli import main

main()
