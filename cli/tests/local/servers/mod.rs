//! The other protocols than MQTT, against their real servers. A server takes seconds to start, so
//! each test puts one through several checks.

mod aiocoap;
mod amqp;
mod coap;
mod conformance;
mod prosody;
mod xmpp;
mod zmq;
