from gpuseis.cli import main

main()
