//! Events: each is logged, counted, and posted in the background so that it delays no pass.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::api::events::v1::Event;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client};
use prometheus_client::metrics::{counter::Counter, family::Family};
use prometheus_client::registry::Registry;
use tokio::sync::mpsc;

use crate::api::conditions::Finding;
use crate::api::names::KEYWHEEL;
use crate::runtime::{explain, supervised};

/// Beyond this many unposted events, new ones are only logged.
const BACKLOG: usize = 4096;
/// The API server's limit on an event's note, in bytes.
const LONGEST_NOTE: usize = 1024;

#[derive(Clone)]
pub struct Events {
    outbox: mpsc::Sender<Box<Event>>,
    transitions: Family<[(&'static str, String); 1], Counter>,
}

impl Events {
    pub fn start(client: Client, registry: &mut Registry) -> Self {
        let (outbox, unposted) = mpsc::channel(BACKLOG);
        tokio::spawn(supervised("events", post_each(client, unposted)));
        let transitions = Family::default();
        registry.register("transitions", "Events, by reason", transitions.clone());
        Self { outbox, transitions }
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

    fn send(&self, severity: &str, about: &ObjectReference, finding: &Finding) {
        self.transitions.get_or_create(&[("reason", finding.reason.to_string())]).inc();
        let note = &finding.message[..finding.message.floor_char_boundary(LONGEST_NOTE)];
        let event = Event {
            metadata: ObjectMeta {
                generate_name: about.name.as_ref().map(|name| format!("{name}-")),
                namespace: about.namespace.clone(),
                ..ObjectMeta::default()
            },
            regarding: Some(about.clone()),
            type_: Some(severity.to_owned()),
            reason: Some(finding.reason.to_string()),
            note: Some(note.to_owned()),
            action: Some("Reconcile".to_owned()),
            event_time: Some(MicroTime(Timestamp::now())),
            reporting_controller: Some(KEYWHEEL.to_owned()),
            reporting_instance: Some("controller".to_owned()),
            ..Event::default()
        };
        let _ = self.outbox.try_send(Box::new(event));
    }
}

async fn post_each(client: Client, mut unposted: mpsc::Receiver<Box<Event>>) {
    while let Some(event) = unposted.recv().await {
        let namespace = event.metadata.namespace.as_deref().unwrap_or_default();
        let api = Api::<Event>::namespaced(client.clone(), namespace);
        if let Err(error) = api.create(&PostParams::default(), &event).await {
            tracing::warn!(namespace, cause = explain(&error), "cannot post an event");
        }
    }
    // The channel closes when the controller shuts down, which must not count as this task's death.
    std::future::pending().await
}
