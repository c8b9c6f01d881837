from packemu.cli import main

main()
