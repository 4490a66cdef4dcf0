//! The load as one would write it first: a rumqttc client and two tasks for each connection.

use std::time::Duration;

use anyhow::Result;
use rumqttc::{AsyncClient, MqttOptions, QoS};
use tokio::time::{Instant, interval_at, sleep_until};

use crate::packets::{FILTER, TOPIC};
use crate::{Load, Role};

pub(crate) async fn run(load: Load) -> Result<()> {
    let began = Instant::now();
    let turn = |client: usize| began + Duration::from_secs_f64(client as f64 / load.connect_rate);
    let all_ready = turn(load.connections()) + Duration::from_secs(1);
    for number in 0..load.connections() {
        sleep_until(turn(number)).await;
        let mut options = MqttOptions::new(format!("client-{number}"), "127.0.0.1", load.port);
        options.set_inflight(load.window as u16).set_max_packet_size(2 << 20, 2 << 20);
        options.set_keep_alive(Duration::from_secs(600));
        let (client, mut events) = AsyncClient::new(options, 10);
        tokio::spawn(async move { while events.poll().await.is_ok() {} });
        tokio::spawn(act(load, number, client, all_ready));
    }
    sleep_until(began + load.duration()).await;
    Ok(())
}

async fn act(load: Load, number: usize, client: AsyncClient, all_ready: Instant) -> Result<()> {
    let publish = || client.publish(TOPIC, QoS::AtLeastOnce, false, vec![0; load.size]);
    if load.subscribes(number) {
        client.subscribe(FILTER, QoS::AtLeastOnce).await?;
    } else if load.publishers().contains(&number) {
        let gap = Duration::from_secs_f64(1.0 / load.rate);
        let mut turns =
            interval_at(all_ready + gap.mul_f64(number as f64 / load.clients as f64), gap);
        loop {
            turns.tick().await;
            publish().await?;
        }
    } else if load.role == Role::FlatOut {
        loop {
            publish().await?;
        }
    }
    std::future::pending().await
}
