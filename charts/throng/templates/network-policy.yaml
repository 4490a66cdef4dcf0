{{- $policy := .Values.networkPolicy }}
{{- $namespaces := concat (.Values.namespaces | default list) ($policy.namespaces | default list) | uniq }}
{{- /* A limit that is asked for and not made would be worse than none. */}}
{{- if and $policy.confineLoad (not (and $policy.enabled $namespaces)) }}
{{- fail "networkPolicy.confineLoad needs networkPolicy.enabled, and namespaces or networkPolicy.namespaces" }}
{{- end }}
{{- if and $policy.extraEgress (not $policy.confineLoad) }}
{{- fail "networkPolicy.extraEgress limits nothing by itself; set networkPolicy.confineLoad too" }}
{{- end }}
{{- if $policy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "throng.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "throng.selector" . | nindent 6 }}
  # Egress stays open: a chart cannot know the API server's address.
  policyTypes: [Ingress]
  {{- with $policy.scrapers }}
  ingress:
    - ports: [{port: http, protocol: TCP}]
      from:
        {{- toYaml . | nindent 8 }}
  {{- end }}
{{- range $namespace := $namespaces }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: throng-generators
  namespace: {{ quote $namespace }}
  labels:
    {{- include "throng.labels" $ | nindent 4 }}
spec:
  podSelector:
    {{- include "throng.generatorSelector" $ | nindent 4 }}
  policyTypes: [Ingress{{ if $policy.confineLoad }}, Egress{{ end }}]
  ingress:
    - ports: [{port: http, protocol: TCP}]
      from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }}
          podSelector:
            matchLabels:
              {{- include "throng.selector" $ | nindent 14 }}
        {{- with $policy.scrapers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- if $policy.confineLoad }}
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/managed-by: throng
            matchExpressions:
              - {key: throng.dev/broker-cluster, operator: Exists}
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
      to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: kube-system
    {{- with $policy.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
