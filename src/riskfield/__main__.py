from riskfield.cli import main

main()
