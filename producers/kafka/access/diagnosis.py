"""Find out why a Kafka cluster cannot be used.

The client libraries retry until a timeout and then report only the timeout. This takes the same
steps once (resolve, connect, TLS, ask for versions, log in, ask for metadata) on a plain socket,
so the step that fails names the cause.
"""

import socket
import ssl
import struct
import time
from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from kafka.errors import IllegalSaslStateError, KafkaError

from pacer.errors import RunError
from producers.kafka.access import kafka_python_private as wire
from producers.kafka.access.security import PREFIX, Security
from producers.kafka.access.tokens import NoToken

Server = tuple[str, int]

# OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and X509_V_ERR_IP_ADDRESS_MISMATCH.
_NAME_MISMATCH = (62, 64)
# A lost connection, or an answer that cannot be decoded.
_BROKEN = (OSError, KafkaError, ValueError, LookupError, struct.error)


class _Fault(Exception):
    """Why one server cannot be used, as a phrase."""


def join(server: Server) -> str:
    host, port = server
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def diagnose(servers: Sequence[Server], security: Security, seconds: float) -> int:
    """The count of brokers, if one of `servers` leads to one that accepts us. Else RunError."""
    counts = []

    try:  # Beforehand, so that a slow token endpoint is not taken for a slow broker.
        if security.tokens:
            security.tokens.token()
    except NoToken as error:
        raise RunError(f"Cannot log in to Kafka: {error}.") from None

    def bootstrap(server: Server) -> None:
        deadline = time.monotonic() + seconds
        advertised = _Handshake(server, security, deadline).brokers()
        counts.append(len(advertised))
        if server in advertised:
            return
        if not advertised:
            raise _Fault("it knows of no running broker")
        # Clients leave the first address for those that the cluster gives as its own.
        faults = _try_each(
            advertised, lambda s: _Handshake(s, security, deadline).brokers(), deadline
        )
        if faults:
            raise _Fault(
                f"it sends clients on to {join(advertised[0])} (its advertised.listeners), "
                f"and there {faults[advertised[0]]}"
            )

    faults = _try_each(servers, bootstrap, time.monotonic() + seconds + 0.3)
    by_cause: dict[str, list[str]] = {}
    for server, cause in faults.items():
        by_cause.setdefault(cause, []).append(join(server))
    if by_cause:
        raise RunError(
            " ".join(
                f"Cannot use Kafka at {','.join(names)}: {cause}."
                for cause, names in by_cause.items()
            )
        )
    return max(counts)


def _try_each(
    servers: Sequence[Server], attempt: Callable[[Server], object], deadline: float
) -> dict[Server, str]:
    """Nothing once `attempt` succeeds on any server; otherwise the fault of each.

    Threads let a dead server cost the others no time, and bound a name look-up, which has no
    timeout of its own.
    """
    outcomes: SimpleQueue[tuple[Server, Exception | None]] = SimpleQueue()

    def run(server: Server) -> None:
        try:
            attempt(server)
            outcomes.put((server, None))
        except Exception as error:
            outcomes.put((server, error))

    faults = dict.fromkeys(servers, "it is unreachable (no answer in time)")
    for server in faults:
        Thread(target=run, args=(server,), daemon=True).start()
    for _ in faults:
        try:
            server, error = outcomes.get(timeout=max(deadline + 0.2 - time.monotonic(), 0))
        except Empty:
            break
        if error is None:
            return {}
        if not isinstance(error, _Fault):
            raise error
        faults[server] = str(error)
    return faults


class _Handshake:
    """One conversation with one server."""

    def __init__(self, server: Server, security: Security, deadline: float) -> None:
        self._server = server
        self._security = security
        self._deadline = deadline

    def brokers(self) -> list[Server]:
        with self._secured(self._connect()) as connection:
            newest = self._greet(connection)
            if self._security.mechanism:
                self._log_in(connection)
            version = min(newest.get(wire.MetadataRequest.API_KEY, 0), 8)
            request = wire.MetadataRequest(
                topics=[], allow_auto_topic_creation=False, version=version
            )
            try:
                answer = self._ask(connection, request)
            except TimeoutError:
                raise _Fault("it did not describe its cluster in time") from None
            except _BROKEN:
                raise _Fault(self._why_no_metadata(newest)) from None
        return [(broker.host, broker.port) for broker in answer.brokers]

    def _seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.001)

    def _connect(self) -> socket.socket:
        try:
            return socket.create_connection(self._server, self._seconds_left())
        except (socket.gaierror, UnicodeError):
            raise _Fault(f"the host name {self._server[0]!r} could not be resolved") from None
        except OSError as error:
            reason = (error.strerror or "no answer in time").lower()
            raise _Fault(
                f"it is unreachable ({reason}). Check the address, and that the broker is running"
            ) from None

    def _secured(self, connection: socket.socket) -> socket.socket:
        if self._security.tls is None:
            return connection
        host = self._server[0].rstrip(".")
        try:
            return self._security.tls.wrap_socket(connection, server_hostname=host)
        except ssl.SSLCertVerificationError as error:
            if error.verify_code in _NAME_MISMATCH:
                raise _Fault(
                    f"host name mismatch: its TLS certificate is not valid for {host!r}. "
                    "Use the name that the certificate was issued to"
                ) from None
            raise _Fault(
                f"its TLS certificate is not trusted ({error.verify_message}). "
                f"{PREFIX}CA_FILE must hold the certificate of the authority that signed it"
            ) from None
        except OSError as error:
            raise _Fault(self._why_no_tls(error)) from None

    def _ask(self, connection: socket.socket, request: Any) -> Any:
        protocol = wire.KafkaProtocol(client_id="adpace", receive_message_max_bytes=1 << 22)
        protocol.send_request(request)
        connection.settimeout(self._seconds_left())
        connection.sendall(protocol.send_bytes())
        while data := connection.recv(65536):
            for _, answer in protocol.receive_bytes(data):
                return answer
            connection.settimeout(self._seconds_left())
        raise ConnectionResetError

    def _greet(self, connection: socket.socket) -> dict[int, int]:
        """The newest version of each request that the server knows."""
        try:
            answer = self._ask(connection, wire.ApiVersionsRequest(version=0))
        except TimeoutError:
            raise _Fault(
                "it took the connection but did not answer: it is not Kafka, or it is stuck"
            ) from None
        except _BROKEN as error:
            raise _Fault(self._why_no_greeting(error)) from None
        return {api.api_key: api.max_version for api in answer.api_keys}

    def _log_in(self, connection: socket.socket) -> None:
        security = self._security
        refused = _Fault(
            f"it refused the login of {security.username!r} by {security.mechanism}: "
            "wrong user name or password"
        )
        if security.tokens:
            refused = _Fault(
                "it refused the token of the login. Check that it trusts the token's issuer and "
                "audience, or on MSK that the IAM policy allows kafka-cluster:Connect"
            )
        try:
            offer = self._ask(connection, wire.SaslHandshakeRequest(security.mechanism, version=1))
            if offer.error_code == IllegalSaslStateError.errno:
                raise _Fault(
                    f"it does not use SASL on this port. Unset {PREFIX}USERNAME and the other "
                    "SASL variables, or use its SASL port"
                )
            if offer.error_code:
                raise _Fault(
                    f"it does not accept {security.mechanism}. "
                    f"Set {PREFIX}SASL_MECHANISM to one it offers: {', '.join(offer.mechanisms)}"
                )
            login = wire.get_sasl_mechanism(security.mechanism)(**security.kafka_python_options())
            while not login.is_done():
                request = wire.SaslAuthenticateRequest(login.auth_bytes(), version=0)
                answer = self._ask(connection, request)
                if answer.error_code:
                    raise refused
                login.receive(answer.auth_bytes)
        except NoToken as error:
            raise _Fault(str(error)) from None
        except TimeoutError:
            raise _Fault("it did not answer the SASL login in time") from None
        except _BROKEN:
            raise _Fault("it broke off the SASL login") from None

    def _why_no_tls(self, error: OSError) -> str:
        if isinstance(error, TimeoutError):
            return "it took the connection but did not answer the TLS handshake"
        if "ALERT" in str(error):
            return self._alert(error)
        try:
            with self._connect() as connection:
                self._ask(connection, wire.ApiVersionsRequest(version=0))
        except (_Fault, *_BROKEN):
            return "what listens there speaks neither TLS nor Kafka"
        plain = "SASL_PLAINTEXT" if self._security.mechanism else "PLAINTEXT"
        return (
            "it does not use TLS on this port. Use its TLS port, or connect without encryption "
            f"by setting {PREFIX}SECURITY_PROTOCOL to {plain}"
        )

    def _why_no_greeting(self, error: Exception) -> str:
        if self._security.tls is None and self._speaks_tls():
            secure = "SASL_SSL" if self._security.mechanism else "SSL"
            return (
                f"it needs TLS. Set {PREFIX}SECURITY_PROTOCOL to {secure}, and {PREFIX}CA_FILE "
                "if a private authority signed its certificate"
            )
        # Under TLS 1.3 a server's verdict on our certificate arrives after the handshake, and the
        # reset of the connection can overtake it.
        if self._security.tls is not None and isinstance(error, OSError):
            return self._alert(error)
        return "what listens there is not Kafka"

    def _why_no_metadata(self, newest: dict[int, int]) -> str:
        if wire.MetadataRequest.API_KEY not in newest:
            return "that is a controller's port, not a broker's"
        if self._security.mechanism:
            return "it closed the connection after the login"
        plain = f", and {PREFIX}SECURITY_PROTOCOL to SASL_PLAINTEXT"
        return (
            f"it needs a SASL login. Set {PREFIX}USERNAME, {PREFIX}PASSWORD and "
            f"{PREFIX}SASL_MECHANISM{'' if self._security.tls else plain}"
        )

    @staticmethod
    def _alert(error: OSError) -> str:
        reason = (getattr(error, "reason", None) or "connection closed").lower().replace("_", " ")
        return (
            f"it ended the TLS session ({reason}). If it is Kafka, it probably needs a client "
            f"certificate that it trusts: see {PREFIX}CERT_FILE and {PREFIX}KEY_FILE"
        )

    def _speaks_tls(self) -> bool:
        # Nothing is sent over this connection, so it need not be verified.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        try:
            context.wrap_socket(self._connect(), server_hostname=self._server[0]).close()
        except (_Fault, OSError) as error:
            return "ALERT" in str(error)
        return True
