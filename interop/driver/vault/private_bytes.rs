//! Looking for a private key in everything that Kubernetes holds.

use base64::prelude::{BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

use super::service::{Service, in_vault, key_in, stored_json};
use crate::support::{BACKEND, Namespace, Run, file};

#[test]
fn no_private_byte_of_a_key_in_vault_is_in_any_object_or_log() {
    let service =
        Service::start(&json!({"algorithm": "ES256", "rotation": in_vault()["rotation"]}));
    let (sandbox, consumer) = (&service.sandbox, service.sandbox.consumer());
    let everything = || {
        let mut texts = [&sandbox.keys, &sandbox.system, &consumer].map(objects_in).concat();
        texts.push(("the controller's log".to_owned(), service.controller.logs().into_bytes()));
        texts.push(("the server's log".to_owned(), service.server.logs().into_bytes()));
        texts
    };
    // The search must find a key that is kept in Secrets.
    let jwk = stored_json(&sandbox.keys, "payments-signer", "key.jwk");
    let first = BASE64_URL_SAFE_NO_PAD.decode(jwk["d"].as_str().unwrap()).unwrap();
    let expected =
        ["payments-keyring/keyring.json", "payments-signer/key.jwk", "payments-signer/key.pem"];
    assert_eq!(holders(&first, &everything()), expected);

    service.change_spec(json!({"backend": BACKEND, "publish": {"x5c": true}}));
    service.wait_until(|key| key_in(key, "Active")["backend"] == BACKEND);
    service.keywheel("rotate payments --wait --timeout=3m").ok();
    service.wait_healthy();
    service.kids_in(&consumer);

    let (texts, names) = (everything(), service.vault.keys());
    assert_eq!(names.len(), 3);
    for private in names.iter().map(|name| export(&service, name)).chain([first]) {
        assert_eq!(holders(&private, &texts), [""; 0]);
    }
}

/// The private scalar of a P-256 key. Only Vault's administrator can allow this.
fn export(service: &Service, name: &str) -> Vec<u8> {
    let config = format!("transit/keys/{name}/config");
    assert_eq!(service.vault.get(&format!("transit/keys/{name}"))["data"]["exportable"], false);
    service.vault.post(&config, json!({"exportable": true}));
    let exported = service.vault.get(&format!("transit/export/signing-key/{name}/1"));
    let sec1 = pem::parse(exported["data"]["keys"]["1"].as_str().unwrap()).unwrap().into_contents();
    // A sequence, the version 1, and then a string of 32 bytes.
    assert_eq!(sec1[2..7], [2, 1, 1, 4, 32]);
    sec1[7..39].to_vec()
}

/// Each object of every kind, and each of its files, with a name for it.
fn objects_in(namespace: &Namespace) -> Vec<(String, Vec<u8>)> {
    let kinds = ["api-resources", "--verbs=list", "--namespaced", "--output=name"];
    let kinds = namespace.kubectl(&kinds).run().ok().trim().replace('\n', ",");
    let mut list = namespace.kubectl(&["get", &kinds, "--output=json"]).run().json();
    let mut texts = Vec::new();
    for object in list["items"].as_array_mut().unwrap() {
        let name = object["metadata"]["name"].as_str().unwrap().to_owned();
        let files = ["data", "binaryData"].iter().filter_map(|field| object[field].as_object());
        for key in files.flat_map(|files| files.keys()) {
            texts.extend(file(object, key).map(|bytes| (format!("{name}/{key}"), bytes)));
        }
        (object["data"], object["binaryData"]) = (Value::Null, Value::Null);
        texts.push((name, object.to_string().into_bytes()));
    }
    texts
}

/// The texts that have these bytes as they are, in hex, or anywhere in base64 of either kind.
fn holders<'a>(private: &[u8], texts: &'a [(String, Vec<u8>)]) -> Vec<&'a str> {
    let hex: String = private.iter().map(|byte| format!("{byte:02x}")).collect();
    let mut forms = vec![private.to_vec(), hex.into_bytes()];
    for start in 0..3 {
        let whole_groups = &private[start..start + 30];
        let engines = [BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD];
        forms.extend(engines.map(|engine| engine.encode(whole_groups).into_bytes()));
    }
    let has_it = |text: &[u8]| {
        let unwrapped = String::from_utf8_lossy(text).replace("\\n", "").replace('\n', "");
        let is_in = |text: &[u8], form: &[u8]| text.windows(form.len()).any(|part| part == form);
        forms.iter().any(|form| is_in(text, form) || is_in(unwrapped.as_bytes(), form))
    };
    texts.iter().filter(|(_, text)| has_it(text)).map(|(name, _)| name.as_str()).collect()
}
