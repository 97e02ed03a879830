//! What a watch does about an API server that goes wrong in ways that a real one cannot be told to.

use std::sync::Arc;

use futures::stream::once;
use http_body_util::StreamBody;
use hyper::body::{Bytes, Frame};
use k8s_openapi::api::core::v1::Secret;
use kube::Client;
use parking_lot::Mutex;
use serde_json::json;

use super::*;

const PERIOD: Duration = Duration::from_secs(20);

/// An API server with no objects, and what a watch of it has done.
#[derive(Default)]
struct Scene {
    /// Every consistent read finds that something has been written since the last.
    etcd_version: u64,
    /// If set, the watches learn of no later version.
    bookmarks_stop_at: Option<u64>,
    fails_probes: bool,
    /// How long a watch lasts, if not as long as it asked for.
    watch_lasts: Option<Duration>,
    /// Whether each watch ends with a broken connection.
    cuts_watches: bool,
    lists: usize,
    probes: Vec<String>,
    current_at: Option<Instant>,
}

type Shared = Arc<Mutex<Scene>>;

impl Sink<Secret> for Shared {
    fn take(&mut self, event: Event<Secret>) {
        self.lock().lists += usize::from(matches!(event, Event::Listing));
    }

    fn current_at(&mut self, moment: Instant) -> Result<(), Diverged> {
        self.lock().current_at = Some(moment);
        Ok(())
    }
}

async fn body_for(scene: Shared, uri: String) -> std::io::Result<Frame<Bytes>> {
    let json = if uri.contains("watch=true") {
        let lasts = scene.lock().watch_lasts.unwrap_or(PERIOD);
        sleep(lasts).await;
        let scene = scene.lock();
        if scene.cuts_watches {
            return Err(std::io::ErrorKind::UnexpectedEof.into());
        }
        let version = scene.bookmarks_stop_at.unwrap_or(scene.etcd_version).to_string();
        let metadata = json!({"resourceVersion": version});
        json!({"type": "BOOKMARK", "object": {"apiVersion": "v1", "kind": "Secret", "metadata": metadata}})
    } else {
        let mut scene = scene.lock();
        if uri.contains("probe") {
            scene.probes.push(uri);
            if scene.fails_probes {
                return Err(std::io::ErrorKind::ConnectionReset.into());
            }
        }
        scene.etcd_version += 1;
        json!({"metadata": {"resourceVersion": scene.etcd_version.to_string()}, "items": []})
    };
    Ok(Frame::data(format!("{json}\n").into()))
}

/// Starts one watch for each selection, and returns a second after the first lists.
async fn follow(scene: Scene, selections: impl IntoIterator<Item = Selection>) -> Shared {
    let (sink, probes) = (Arc::new(Mutex::new(scene)), Probes::default());
    let scene = sink.clone();
    let reply = move |request: http::Request<_>| {
        let body = once(body_for(scene.clone(), request.uri().to_string()));
        async { Ok::<_, Infallible>(http::Response::new(StreamBody::new(Box::pin(body)))) }
    };
    let api = Api::all(Client::new(tower::service_fn(reply), "own"));
    for selection in selections {
        let (api, probes, sink) = (api.clone(), probes.clone(), sink.clone());
        tokio::spawn(Follower { api, selection, probes, sink }.run());
    }
    sleep(Duration::from_secs(1)).await;
    sink
}

fn age(scene: &Shared) -> Duration {
    scene.lock().current_at.unwrap().elapsed()
}

#[tokio::test(start_paused = true)]
async fn many_watches_of_one_kind_stay_current_on_one_probe_a_period() {
    let names = (0..100).map(|number| Selection::name(&format!("s{number}")));
    let scene = follow(Scene::default(), names).await;
    sleep(PERIOD * 10).await;
    assert!(age(&scene) < PERIOD);
    let scene = scene.lock();
    assert_eq!((scene.lists, scene.probes.len()), (100, 10));
}

#[tokio::test(start_paused = true)]
async fn a_probe_of_the_whole_cluster_asks_for_one_name_in_one_namespace() {
    let scene = follow(Scene::default(), [Selection::default()]).await;
    sleep(PERIOD).await;
    let uri = scene.lock().probes.remove(0);
    assert!(uri.starts_with("/api/v1/namespaces/own/secrets?"), "{uri}");
    assert!(uri.contains("metadata.name%3D") && !uri.contains("resourceVersion"), "{uri}");
}

#[tokio::test(start_paused = true)]
async fn a_watch_that_lags_or_cannot_be_probed_proves_nothing_and_is_replaced_by_a_list() {
    let lagging = Scene { bookmarks_stop_at: Some(1), ..Scene::default() };
    for scene in [lagging, Scene { fails_probes: true, ..Scene::default() }] {
        let scene = follow(scene, [Selection::default()]).await;
        sleep(PERIOD * 2).await;
        assert!(age(&scene) > PERIOD * 2);
        assert_eq!(scene.lock().lists, 1);

        sleep(PERIOD * 2).await;
        assert!(age(&scene) < PERIOD * 2);
        assert_eq!(scene.lock().lists, 2);
    }
}

#[tokio::test(start_paused = true)]
async fn versions_that_go_back_under_an_unbroken_watch_lead_to_a_list() {
    let scene =
        follow(Scene { etcd_version: 900, ..Scene::default() }, [Selection::default()]).await;
    scene.lock().etcd_version = 10;
    sleep(PERIOD).await;
    assert_eq!(scene.lock().lists, 2);
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_breaks_just_when_the_watch_should_end_leads_to_a_list() {
    let scene =
        follow(Scene { cuts_watches: true, ..Scene::default() }, [Selection::default()]).await;
    sleep(PERIOD).await;
    assert_eq!(scene.lock().lists, 2);
}

#[tokio::test(start_paused = true)]
async fn a_watch_that_does_not_end_on_time_leads_to_a_list_though_versions_only_grew() {
    for lasts in [PERIOD / 2, PERIOD * 2] {
        let scene = Scene { watch_lasts: Some(lasts), ..Scene::default() };
        let scene = follow(scene, [Selection::default()]).await;
        sleep(lasts.min(PERIOD + GRACE)).await;
        assert_eq!(scene.lock().lists, 2, "{lasts:?}");
    }
}
