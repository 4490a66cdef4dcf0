{{- if .Values.serviceMonitor.enabled }}
{{- $labels := include "throng.labels" . | fromYaml | merge (.Values.serviceMonitor.labels | default dict | deepCopy) }}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "throng.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "throng.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector:
    {{- include "throng.selector" . | nindent 4 }}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "throng.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "throng.selector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: throng-generators
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  namespaceSelector:
    {{- with .Values.namespaces }}
    matchNames: {{ toJson . }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    {{- include "throng.generatorSelector" . | nindent 4 }}
  podMetricsEndpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings:
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_label_throng_dev_load_test]
          targetLabel: load_test
{{- end }}
