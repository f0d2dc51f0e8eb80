import json
from pathlib import Path

from valley import model

result = model(json.loads(Path("request.json").read_text()))
Path("result.json").write_text(json.dumps(result))
