# Health checks for Argo CD, as a patch for its ConfigMap:
#   kubectl --namespace argocd patch configmap argocd-cm --patch-file manifests/gitops/argocd-health.yaml
data:
  resource.customizations.health.throng.dev_LoadTest: &health |
    local status = obj.status or {}
    -- A status of an earlier spec says nothing about this one.
    if status.observedGeneration ~= nil and status.observedGeneration == obj.metadata.generation then
      local conditions = {}
      for _, condition in ipairs(status.conditions or {}) do
        conditions[condition.type] = condition
      end
      local ready, stalled = conditions.Ready, conditions.Stalled
      if stalled ~= nil and stalled.status == "True" then
        return {status = "Degraded", message = stalled.reason .. ": " .. stalled.message}
      elseif ready ~= nil and ready.status == "True" then
        return {status = "Healthy", message = ready.message}
      elseif status.phase == "Suspended" then
        return {status = "Suspended", message = ready and ready.message}
      elseif ready ~= nil then
        return {status = "Progressing", message = ready.message}
      end
    end
    return {status = "Progressing", message = "Waiting for the operator."}
  resource.customizations.health.throng.dev_BrokerCluster: *health
  resource.customizations.health.throng.dev_Experiment: *health
