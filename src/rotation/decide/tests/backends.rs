//! Keys in a backend.

use super::*;

impl Scene {
    pub(super) fn begin(
        &mut self,
        calls: Vec<Call>,
        lines: &mut Vec<String>,
    ) -> Vec<Outcome<'static>> {
        let describe = |call: &Call| match call {
            Call::Create(order) => format!("create {}", order.handle.id),
            Call::Check(handle, _) => format!("check {}", handle.id),
            Call::Delete(handle) => format!("delete {}", handle.id),
        };
        lines.push(calls.iter().map(describe).collect::<Vec<_>>().join(", "));
        self.calls.extend(calls.clone());
        calls.iter().map(|call| Outcome::Called(call.handle().clone())).collect()
    }
}
