# A Home Assistant package through which `hessmpc pmu` drives a car's charger and a pump.
# docs/guides/status.md has the matching part of SITE.toml. Put in your own entities' names.

automation:
  - alias: Tell hessmpc about the car and the pump
    triggers:
      - trigger: time_pattern
        seconds: /5
    actions:
      - action: mqtt.publish
        data:
          topic: home/readings
          # An entity that is unavailable gives a word, which the PMU takes as no reading.
          payload: >-
            {{ {"car_w": states("sensor.wallbox_power"),
                "car_plugged": states("binary_sensor.wallbox_plugged"),
                "pump": states("switch.pump")} | to_json }}

  - alias: Obey hessmpc
    # Each command starts this anew, so the delay runs out only if the PMU falls silent.
    mode: restart
    triggers:
      - trigger: mqtt
        topic: hessmpc/command
    conditions:
      - "{{ as_datetime(trigger.payload_json.valid_until) > now() }}"
    variables:
      # Three phases at 230 V. With no command the car charges at 16 A, and the pump is off.
      amperes: >-
        {% set kw = trigger.payload_json.car_kw %}
        {{ 16 if kw is none else [(-kw / 0.69 + 0.01) | int, 16] | min }}
      pump: "{{ 'on' if trigger.payload_json.pump_on else 'off' }}"
    actions:
      - if: "{{ states('number.wallbox_current') | int(-1) != amperes }}"
        then:
          - action: number.set_value
            continue_on_error: true
            target: { entity_id: number.wallbox_current }
            data: { value: "{{ amperes }}" }
      - if: "{{ not is_state('switch.pump', pump) }}"
        then:
          - action: "switch.turn_{{ pump }}"
            continue_on_error: true
            target: { entity_id: switch.pump }
      - delay: "{{ trigger.payload_json.revert_s }}"
      - action: number.set_value
        continue_on_error: true
        target: { entity_id: number.wallbox_current }
        data: { value: 16 }
      - action: switch.turn_off
        target: { entity_id: switch.pump }
