from credit_dagster.cli import main

main()
