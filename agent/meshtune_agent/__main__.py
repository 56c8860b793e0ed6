from meshtune_agent.cli import main

main()
