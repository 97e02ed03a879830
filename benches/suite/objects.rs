//! What large objects cost, in each form that a tenant can write.

use serde_json::{Map, Value, json};

use crate::Options;
use crate::fleet::{self, create, in_parallel, wait_until_idle};
use crate::report::{Target, figure, judged, megabytes, peak_megabytes};
use crate::support::{Daemon, Namespace, Reach, Sandbox, Setup};

/// Makes the object of a number.
type Make = fn(&Namespace, usize) -> Value;

pub fn run(options: &Options) {
    // Otherwise the guard would refuse the ConfigMaps.
    let chart_settings = &["admission.guard=false"];
    let sandbox =
        Sandbox::with(Setup { reach: Reach::WholeCluster, chart_settings, ..Setup::default() });
    let kinds: [(&str, usize, Make); 5] = [
        ("SigningKeys that import tiny JSON values", 8, importing_key),
        ("TokenIssuers with nested claims", 20, nested_claims),
        ("labelled ConfigMaps of tiny JSON values", 150, padded_set),
        ("labelled ConfigMaps with 20,000 labels", 50, labelled_set),
        ("labelled pods with 10,000 volumes", 20, padded_pod),
    ];
    let start = || [("controller", sandbox.controller(&[])), ("server", sandbox.server(&[]))];
    let empty = start().map(|(_, daemon)| settled_peak(&daemon));
    for (what, count, make) in kinds {
        let (count, namespace, mut daemons) =
            (options.size(count, 2), sandbox.namespace(), start());
        daemons.iter().for_each(|(_, daemon)| daemon.wait_ready());
        let objects = in_parallel(0..count, |number| make(&namespace, number));
        objects.iter().for_each(|object| create(&namespace, object));
        let size = |object: &Value| match object["kind"] == "SigningKey" {
            true => zeros().len(),
            false => object.to_string().len(),
        };
        let size = megabytes(objects.iter().map(size).sum::<usize>() as u64);
        figure(format!("{count} {what}"), size, "MB");
        for ((name, daemon), empty) in daemons.iter_mut().zip(empty) {
            let watching = settled_peak(daemon);
            daemon.restart();
            let growth = watching.max(settled_peak(daemon)) - empty;
            let most = Target::AtMost((5.0 * size).round());
            judged(
                format!("  growth of the {name}'s peak, a restart included"),
                growth,
                "MB",
                most,
            );
        }
        let api = &sandbox.cluster.api;
        api.delete(&api.collection_of(&objects[0], &namespace.name)).unwrap();
    }
}

fn settled_peak(daemon: &Daemon) -> f64 {
    daemon.wait_ready();
    wait_until_idle(daemon);
    peak_megabytes(daemon)
}

fn zeros() -> String {
    json!({"keys": vec![0; 490_000]}).to_string()
}

fn importing_key(namespace: &Namespace, number: usize) -> Value {
    let metadata = json!({"name": format!("key-{number}")});
    let data = json!({"keys": zeros()});
    create(
        namespace,
        &json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": data}),
    );
    fleet::signing_key(number, &json!({"import": {"secretRef": metadata}}))
}

fn nested_claims(_: &Namespace, number: usize) -> Value {
    let nested = (0..10).fold(json!(0), |inner, _| json!({"": inner}));
    let client = |id: usize| {
        let auth = json!({"serviceAccount": {"name": "default"}});
        json!({"id": id.to_string(), "auth": auth, "claims": {"x": vec![&nested; 300]}})
    };
    let name = json!({"name": format!("issuer-{number}")});
    let spec = json!({"signingKeyRef": name, "clients": Vec::from_iter((0..13).map(client))});
    json!({"apiVersion": "keywheel.dev/v1", "kind": "TokenIssuer", "metadata": name, "spec": spec})
}

fn set(namespace: &Namespace, number: usize, mut labels: Map<String, Value>, jwks: &str) -> Value {
    labels.insert("app.kubernetes.io/managed-by".into(), "keywheel".into());
    labels.insert("keywheel.dev/role".into(), "jwks".into());
    let metadata =
        json!({"name": format!("{}.key-{number}.jwks", namespace.name), "labels": labels});
    json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": {"jwks.json": jwks}})
}

fn padded_set(namespace: &Namespace, number: usize) -> Value {
    set(namespace, number, Map::new(), &zeros())
}

fn labelled_set(namespace: &Namespace, number: usize) -> Value {
    set(namespace, number, (0..20_000).map(|label| (label.to_string(), "".into())).collect(), "")
}

fn padded_pod(_: &Namespace, number: usize) -> Value {
    let volume =
        |it| json!({"name": format!("v{it}"), "configMap": {"name": format!("a.{it}.jwks")}});
    json!({
        "apiVersion": "v1", "kind": "Pod",
        "metadata": {"name": format!("pod-{number}"), "labels": {"keywheel.dev/reload": "watch"}},
        "spec": {"containers": [{"name": "app", "image": "app"}], "volumes": Vec::from_iter((0..10_000).map(volume))},
    })
}
