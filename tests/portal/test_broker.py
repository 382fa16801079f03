import logging
import os
import secrets

import pytest
import redis

from flexledger.portal.celery import BATCH, make_app


@pytest.mark.redis
def test_a_busy_worker_has_room_again_even_if_redis_is_down_as_it_acknowledges(settings, monkeypatch):
    """With no room it would never read from Redis again, and so never find that it must reconnect."""
    settings.REDIS_URL, settings.REDIS_PREFIX = os.environ["REDIS_URL"], f"test-{secrets.token_hex(6)}:"

    def refuse(*_, **__):
        raise redis.ConnectionError

    with make_app() as app, app.connection_for_read() as connection:
        app.send_task("anything", queue=BATCH, connection=connection, ignore_result=True)
        channel = connection.default_channel
        channel.basic_qos(prefetch_count=1)
        message = channel.basic_get(BATCH)
        assert not channel.qos.can_consume()
        with monkeypatch.context() as outage:
            outage.setattr(redis.Connection, "send_packed_command", refuse)
            message.ack_log_error(logging.getLogger(__name__), redis.ConnectionError)
        assert channel.qos.can_consume()
