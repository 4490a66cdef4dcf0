apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "throng.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
{{- /* A Role in each chosen namespace, or else one ClusterRole. */}}
{{- $kind := empty .Values.namespaces | ternary "ClusterRole" "Role" }}
{{- range $namespace := .Values.namespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ include "throng.name" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "throng.labels" $ | nindent 4 }}
rules:
  - apiGroups: [throng.dev]
    resources: [loadtests, brokerclusters, experiments]
    verbs: [get, list, watch]
  # An Experiment creates its trials and its broker, and aborts a trial by a patch.
  - apiGroups: [throng.dev]
    resources: [loadtests]
    verbs: [create, patch, delete]
  # The faults `scale` and `upgrade` patch the broker.
  - apiGroups: [throng.dev]
    resources: [brokerclusters]
    verbs: [create, patch, delete]
  - apiGroups: [throng.dev]
    resources: [loadtests/status, brokerclusters/status, experiments/status]
    verbs: [patch]
  # Some clusters ask for this before an owner reference may block deletion.
  - apiGroups: [throng.dev]
    resources: [loadtests/finalizers, brokerclusters/finalizers, experiments/finalizers]
    verbs: [update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, patch, delete]
  # Secrets are read by name, never listed or watched.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create, delete]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ include "throng.name" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "throng.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ include "throng.name" $ }}
subjects:
  - kind: ServiceAccount
    name: {{ include "throng.name" $ }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
