from edged.cli.main import main

main(prog_name="edged")
