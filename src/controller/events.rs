//! Events: each is logged, counted, and posted in the background so that it delays no pass. Namespaces
//! take turns, so one that is noisy, or whose webhook hangs, costs no other its events.

use std::sync::Arc;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::api::events::v1::Event;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client};
use prometheus_client::metrics::{counter::Counter, family::Family};
use prometheus_client::registry::Registry;

use crate::api::conditions::Finding;
use crate::api::names::KEYWHEEL;
use crate::runtime::{Share, Turns, explain};

/// Beyond this many unposted events, new ones are only logged, unless their namespace has few.
const BACKLOG: usize = 4096;
const FEW: usize = 16;
/// One at a time for each namespace, which keeps its events in order.
const AT_ONCE: usize = 8;
/// The API server's limit on an event's note, in bytes.
const LONGEST_NOTE: usize = 1024;

#[derive(Clone)]
pub struct Events {
    client: Client,
    turns: Arc<Turns>,
    transitions: Family<[(&'static str, String); 1], Counter>,
}

impl Events {
    pub fn new(client: Client, registry: &mut Registry) -> Self {
        let transitions = Family::default();
        registry.register("transitions", "Events, by reason", transitions.clone());
        Self { client, turns: Turns::new(AT_ONCE, &[1]), transitions }
    }

    pub fn normal(&self, about: &ObjectReference, finding: &Finding) {
        let Finding { reason, message } = finding;
        tracing::info!(about.kind, about.namespace, about.name, %reason, "{message}");
        self.send("Normal", about, finding);
    }

    pub fn warning(&self, about: &ObjectReference, finding: &Finding) {
        let Finding { reason, message } = finding;
        tracing::warn!(about.kind, about.namespace, about.name, %reason, "{message}");
        self.send("Warning", about, finding);
    }

    fn send(&self, severity: &'static str, about: &ObjectReference, finding: &Finding) {
        self.transitions.get_or_create(&[("reason", finding.reason.to_string())]).inc();
        let share = Share::of(&about.namespace);
        if self.turns.waiting(Share::default()) >= BACKLOG && self.turns.waiting(share) >= FEW {
            return;
        }
        let note = finding.message[..finding.message.floor_char_boundary(LONGEST_NOTE)].to_owned();
        let (client, turn, at) = (self.client.clone(), self.turns.take(share, 1), Timestamp::now());
        let (about, reason) = (about.clone(), finding.reason);
        tokio::spawn(async move {
            let _turn = turn.await;
            // Boxed, so that the events that wait are small.
            Box::pin(post(client, about, severity, Finding::new(reason, note), at)).await;
        });
    }
}

async fn post(
    client: Client,
    about: ObjectReference,
    severity: &str,
    Finding { reason, message }: Finding,
    at: Timestamp,
) {
    let namespace = about.namespace.clone().unwrap_or_default();
    let event = Event {
        metadata: ObjectMeta {
            generate_name: about.name.as_ref().map(|name| format!("{name}-")),
            namespace: about.namespace.clone(),
            ..ObjectMeta::default()
        },
        regarding: Some(about),
        type_: Some(severity.to_owned()),
        reason: Some(reason.to_string()),
        note: Some(message),
        action: Some("Reconcile".to_owned()),
        event_time: Some(MicroTime(at)),
        reporting_controller: Some(KEYWHEEL.to_owned()),
        reporting_instance: Some("controller".to_owned()),
        ..Event::default()
    };
    let api = Api::<Event>::namespaced(client, &namespace);
    if let Err(error) = api.create(&PostParams::default(), &event).await {
        tracing::warn!(namespace, cause = explain(&error), "cannot post an event");
    }
}
