//! The other protocols than MQTT, against their real servers. A server takes seconds to start, so
//! each test puts one through several checks.

mod amqp;
mod coap;
mod conformance;
mod xmpp;
mod zmq;
