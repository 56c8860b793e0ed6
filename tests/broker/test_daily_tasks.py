import json

from typer.testing import CliRunner

from meshtune.cli.main import app
from tests.broker.processes import Processes
from tests.unit.daemon.worlds import chain


def test_an_operator_walks_through_the_daily_tasks(tmp_path, mosquitto):
    mesh = Processes(tmp_path, mosquitto.url, chain("abc"))

    def run(*command):
        arguments = [*map(str, command), "--config", str(tmp_path / "controller.toml")]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    try:
        mesh.start_agents(released="b")
        mesh.start_controller()
        mesh.wait_for_log("proposed")
        mesh.running["c"].kill()
        run("rename", "b", "barn")
        run("lock", "a", "mesh0")
        run("replan")

        radios = [{"name": "mesh1", "channel": 48}]
        (tmp_path / "plan.json").write_text(
            json.dumps({"nodes": [{"id": node, "radios": radios} for node in ("a", "barn")]})
        )
        mesh.wait_for_log("Stopped reporting: c")
        run("forget", "c")
        run("propose", tmp_path / "plan.json")
        run("approve")
        mesh.wait_for_log("(plan) confirmed")
        assert mesh.read_back()[:2] == ((36, 48), (36, 48))
        measured = json.loads(run("status", "--json"))["rollout"]["measured"]
        assert measured["before"]["bit_rate_mbps"] > 50 and measured["after"]["traffic_mbps"] > 0
        assert "Median link's bit rate" in run("status")

        run("backup", tmp_path / "backup.tar.gz")
        run("unlock", "a", "mesh0")
        mesh.running["controller"].terminate()
        mesh.running["controller"].wait()
        run("restore", tmp_path / "backup.tar.gz")
        mesh.start_controller()
        mesh.wait_for_log("the console is at", times=2)
        routers = json.loads(run("routers", "--json"))["routers"]
        assert [(each["id"], each["radios"][0]["locked"]) for each in routers] == [("a", 36), ("barn", None)]
        assert "a - barn" in run("links")
        assert "Traceback" not in mesh.log()
    finally:
        mesh.stop()
