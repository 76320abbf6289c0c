from reszo_online.cli import main

main()
