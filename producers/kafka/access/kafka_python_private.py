"""Every name of kafka-python that we use and that its manual does not promise.

Its clients report only a timeout, so `diagnosis` takes their steps on a socket of its own, with
their requests and logins. `snappy_decode` knows the framing that Java's producer gives Snappy.
"""

from kafka.codec import snappy_decode as snappy_decode
from kafka.net.sasl import get_sasl_mechanism as get_sasl_mechanism
from kafka.protocol import metadata, parser, sasl

KafkaProtocol = parser.KafkaProtocol
ApiVersionsRequest, MetadataRequest = metadata.ApiVersionsRequest, metadata.MetadataRequest
SaslHandshakeRequest = sasl.SaslHandshakeRequest
SaslAuthenticateRequest = sasl.SaslAuthenticateRequest
