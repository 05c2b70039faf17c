from artasr.cli.main import program

program()
