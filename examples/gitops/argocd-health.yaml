# kubectl -n argocd patch configmap argocd-cm --patch-file argocd-health.yaml
data:
  resource.customizations.health.keywheel.dev_SigningKey: &health |
    local health = {status = "Progressing"}
    for _, condition in ipairs(obj.status and obj.status.conditions or {}) do
      if condition.status == "True" and condition.observedGeneration == obj.metadata.generation then
        if condition.type == "Stalled" then return {status = "Degraded", message = condition.message} end
        if condition.type == "Ready" then health = {status = "Healthy"} end
      end
    end
    return health
  resource.customizations.health.keywheel.dev_TokenIssuer: *health
  resource.customizations.health.keywheel.dev_KeyMirror: *health
