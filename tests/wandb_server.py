"""As much of wandb's server as its client needs, on loopback. It keeps what it is sent."""

import gzip
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = "0" * 40


class WandbServer(ThreadingHTTPServer):
    """`runs` maps each id to its settings, its `history` by line number, and its number of finished `uploads`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.runs, self.views, self.refuses_runs = f"http://127.0.0.1:{self.server_port}", {}, [], False
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def steps(self, run):
        return [row["_step"] for _, row in sorted(run["history"].items())]

    def answer(self, operation, given):
        viewer = {"id": "u", "entity": "team", "username": "team", "flags": "{}", "teams": {"edges": []}}
        if operation == "UpsertBucket":
            return {"upsertBucket": {"bucket": self._upsert(given), "inserted": True, "serverSettings": {}}}
        if operation == "RunResumeStatus":
            return {
                "model": {
                    "id": "p",
                    "name": "rephase",
                    "entity": {"id": "e", "name": "team"},
                    "bucket": self._status(given["name"]),
                }
            }
        if operation == "CreateRunFiles":
            files = [{"name": name, "uploadUrl": f"{self.url}/upload"} for name in given["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if operation == "CreateArtifact":
            sequence = {"latestArtifact": None}
            return {"createArtifact": {"artifact": {"id": "a", "state": "COMMITTED", "artifactSequence": sequence}}}
        if operation.startswith("UpsertView"):
            self.views.append(json.loads(given["spec"]))
            return {"upsertView": {"view": {"id": "v", "name": given["name"]}, "inserted": True}}
        return {"viewer": viewer, "project": None, "serverInfo": {"features": [], "cliVersionInfo": {}}}

    def _upsert(self, given):
        name = given.get("name") or given["id"]
        run = self.runs.setdefault(name, {"history": {}, "summary": {}, "uploads": 0})
        run |= {key: given[key] for key in ("displayName", "groupName", "jobType", "config") if given.get(key)}
        project = {"id": "p", "name": "rephase", "entity": {"id": "e", "name": "team"}}
        found = {"id": name, "name": name, "displayName": run.get("displayName"), "project": project}
        return found | {"config": run.get("config", "{}"), "historyLineCount": len(run["history"])}

    def _status(self, name):
        if (run := self.runs.get(name)) is None:
            return None
        last = [json.dumps(row) for _, row in sorted(run["history"].items())[-1:]]
        counts = {"historyLineCount": len(run["history"]), "logLineCount": 0, "eventsLineCount": 0}
        texts = {"historyTail": json.dumps(last), "eventsTail": "[]", "summaryMetrics": json.dumps(run["summary"])}
        return {
            "id": name,
            "name": name,
            "config": run["config"],
            "tags": [],
            "wandbConfig": '{"t": 1}',
            **counts,
            **texts,
        }

    def stream(self, name, request):
        run, files = self.runs[name], request.get("files") or {}
        run["uploads"] += bool(request.get("complete"))
        if history := files.get("wandb-history.jsonl"):
            run["history"] |= dict(enumerate(map(json.loads, history["content"]), history["offset"]))
        if summary := files.get("wandb-summary.json"):
            run["summary"] = json.loads(summary["content"][-1])


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = json.loads(gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body)
        if self.path.endswith("/file_stream"):
            self.server.stream(self.path.split("/")[-2], request)
            return self._reply({"exitcode": None, "limits": {}})
        operation = re.search(r"(?:query|mutation)\s*(\w*)", request["query"])[1]
        if operation == "UpsertBucket" and self.server.refuses_runs:
            return self._reply({"errors": [{"message": "permission denied"}]}, 403)
        return self._reply({"data": self.server.answer(operation, request.get("variables") or {})})

    def do_PUT(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self._reply({})

    def do_GET(self):
        self._reply({}, 405)

    def _reply(self, content, status=200):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass
