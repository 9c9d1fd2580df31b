from multiaplf.cli import main

main()
