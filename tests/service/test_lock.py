import os
import pwd
from pathlib import Path

import pytest

from stirwell.service.lock import LockError, broker_of_daemon, lock_chamber


def test_the_lock_names_its_daemons_broker_only_while_it_is_held(tmp_path):
    with lock_chamber(tmp_path, "rc1") as file:
        print("mqtt://127.0.0.1:1884", file=file)
        with pytest.raises(LockError, match="another Stirwell"), lock_chamber(tmp_path, "rc1"):
            pass
        assert broker_of_daemon(tmp_path, "rc1") == "mqtt://127.0.0.1:1884"
    assert broker_of_daemon(tmp_path, "rc1") is None


def test_a_folder_of_another_user_is_named_with_its_owner(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", refuse)
    monkeypatch.setattr(os, "geteuid", lambda: pwd.getpwnam("nobody").pw_uid)
    message = f"belongs to the user {tmp_path.owner()}.*chown -R nobody"
    with pytest.raises(LockError, match=message), lock_chamber(tmp_path, "rc1"):
        pass
