from adpace.cli import main

main(prog_name="adpace")
