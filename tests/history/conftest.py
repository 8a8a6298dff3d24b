from tests.store.fixtures import berlin, folder, logs, uptime

__all__ = ["berlin", "folder", "logs", "uptime"]
